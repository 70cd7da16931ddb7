/* Figures that status, why and report word in the same way. `status` is the status object. */
#pragma once

#include "drowse/json.h"
#include "drowse/text.h"

ShortText format_joules(double joules);                          /* "-3.2 J", "41 kJ" */
ShortText format_share(double part, double whole);               /* "83%", or "-" if `whole` is 0 */
ShortText format_time(uint64_t ms, const char *strftime_format); /* local */
ShortText format_rounded_duration(uint64_t ms);                  /* to the second, from 10 s up */
ShortText format_number(uint64_t value);
/* "3 MiB of 12 MiB (25%)"; free it. */
char *progress_in_words(uint64_t done_bytes, uint64_t total_bytes);
/* "1 file", "2 files" */
ShortText format_count(uint64_t count, const char *noun);

/* The same for the member `key` of an object. */
ShortText size_at(json_object *object, const char *key);
ShortText duration_at(json_object *object, const char *key);
ShortText joules_at(json_object *object, const char *key);

/* False for the stand-in, with only `mountpoint`, of a mount whose daemon gave no status. */
bool daemon_answered(json_object *status);

ShortText share_asleep(json_object *status);
ShortText share_of_hits(json_object *status);
ShortText share_saved(json_object *status); /* "too early" while it would mean nothing */
ShortText time_until_saving_counts(json_object *status);

/* The disk whose figures stand in for the real one's. */
const char *model_name(json_object *status);
/* Free these three. */
char *coverage_in_words(json_object *coverage);
char *waits_in_words(json_object *status);
char *drive_in_words(json_object *status); /* only what was read from the drive or measured */
