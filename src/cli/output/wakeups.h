/*
 * What each wake-up cost and what would have prevented it, for why and report.
 *
 * A `history` is a mount's status object with `started_ms`, `now_ms`, `asleep_since_ms` and
 * `wakeups` added; docs/commands.md lists the keys.
 */
#pragma once

#include "drowse/json.h"
#include "drowse/text.h"

/* Adds `joules` and `remedy` to each of the history's wake-ups, and adds `offenders`. */
void wakeups_explain(json_object *history);

/* Who woke the disk and for what, of a wake-up or an offender. Raw bytes; free them. */
char *wakeup_who(json_object *wakeup);
char *wakeup_what(json_object *wakeup);
/* How long programs waited for its spin-up, or "-". */
ShortText wakeup_wait(json_object *wakeup);

/* One word that bash and zsh read back as exactly these bytes, and that needs no escaping. */
char *shell_quote(const char *bytes);
