/* The order in which people number files: "2" before "10", and letter case aside. */
#pragma once

#include <stdbool.h>

/* Like strcmp(), and 0 only for equal names. */
int natural_compare(const char *a, const char *b);
/* Whether they first differ in a number that goes up by one, as "S1E9 Rain" and "S1E10 Snow". */
bool natural_is_next(const char *a, const char *b);
/* What follows the last dot of a name, or "" if nothing does or that dot starts the name. */
const char *name_extension(const char *name);
