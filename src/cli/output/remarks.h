/* What needs a mount's owner's attention, in the words that status and the report share. */
#pragma once

#include "drowse/json.h"

typedef struct Remark {
    const char *title; /* "PROBLEM", "NOTICE", or "Limit" for what is always so on this source */
    char *text;        /* raw bytes */
} Remark;

typedef struct Remarks {
    Remark *items; /* gravest first */
    size_t count;
} Remarks;

Remarks remarks_of(json_object *status);
void remarks_cleanup(Remarks *remarks);
