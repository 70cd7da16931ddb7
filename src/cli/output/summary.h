/* What `drowse status` prints for people. Each form fits one screen. */
#pragma once

#include "drowse/json.h"

/* All about one mount, from its status object. */
void summary_print(json_object *status);
/* A line for each status object of an array, and then whatever needs attention. */
void summary_print_table(json_object *statuses);
