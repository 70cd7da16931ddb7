/* Status objects as metrics in Prometheus's text format. docs/monitoring.md lists them. */
#pragma once

#include "drowse/json.h"

/* `statuses` is an array. A mount whose daemon did not answer gets only drowse_up. */
void metrics_write(FILE *out, json_object *statuses);
