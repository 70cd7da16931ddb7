/* Reading text that Windows or a spreadsheet saved as UTF-16. */
#pragma once

#include <stdio.h>

/*
 * A stream of the same text in UTF-8: `file` itself, unless that starts as a UTF-16 byte-order mark
 * does. Reading what is not UTF-16 after all fails with EILSEQ.
 */
FILE *utf8_open(FILE *file);
/* Leaves `file` open. */
void utf8_close(FILE *stream, const FILE *file);
