/* The report's HTML: one page with no script and no outside resource. */
#pragma once

#include "drowse/json.h"

/* `history` is as from wakeups_fetch(). */
void page_write(FILE *out, json_object *history);
