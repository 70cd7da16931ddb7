/* The report's HTML: one page with no script and no outside resource. */
#pragma once

#include "drowse/json.h"

/* `history` has been through wakeups_explain(). */
void page_write(FILE *out, json_object *history);
