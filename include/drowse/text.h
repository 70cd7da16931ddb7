/* Turning bytes and quantities into text for people. */
#pragma once

#include "drowse/base.h"

/*
 * Returns valid, printable UTF-8 for arbitrary bytes; free it. Invalid sequences, control
 * characters and direction overrides become \xNN. Escaping twice changes nothing more.
 */
char *text_escape(const char *bytes);

/* Returned by value, so that `format_size(n).text` can be an argument of printf. */
typedef struct ShortText {
    char text[32];
} ShortText;

ShortText format_size(uint64_t bytes);  /* "1.5 MiB" */
ShortText format_duration(uint64_t ms); /* "3 min 20 s" */
