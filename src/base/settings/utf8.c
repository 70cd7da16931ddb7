#include "drowse/utf8.h"

#include "drowse/base.h"

#include <iconv.h>
#include <stdlib.h>
#include <string.h>

typedef struct Decoder {
    FILE *file;
    iconv_t converter;
    char raw[4096];
    size_t raw_count;
    char text[2 * 4096]; /* two bytes become at most three */
    size_t text_at, text_count;
} Decoder;

/* Returns how many bytes of text there are now: 0 at the end, and -1 with errno set. */
static ssize_t decode(Decoder *decoder)
{
    for (;;) {
        size_t got = fread(decoder->raw + decoder->raw_count, 1,
                           sizeof(decoder->raw) - decoder->raw_count, decoder->file);
        if (ferror(decoder->file))
            return -1;
        decoder->raw_count += got;
        char *from = decoder->raw, *to = decoder->text;
        size_t room = sizeof(decoder->text);
        iconv(decoder->converter, &from, &decoder->raw_count, &to, &room);
        memmove(decoder->raw, from, decoder->raw_count);
        decoder->text_at = 0;
        decoder->text_count = sizeof(decoder->text) - room;
        if (decoder->text_count > 0 || (got == 0 && decoder->raw_count == 0))
            return (ssize_t)decoder->text_count;
        if (got == 0) {
            errno = EILSEQ;
            return -1;
        }
    }
}

static ssize_t read_text(void *cookie, char *buffer, size_t size)
{
    Decoder *decoder = cookie;
    if (decoder->text_at == decoder->text_count && decode(decoder) < 0)
        return -1;
    size = MIN(size, decoder->text_count - decoder->text_at);
    memcpy(buffer, decoder->text + decoder->text_at, size);
    decoder->text_at += size;
    return (ssize_t)size;
}

static int close_decoder(void *cookie)
{
    Decoder *decoder = cookie;
    iconv_close(decoder->converter);
    free(decoder);
    return 0;
}

FILE *utf8_open(FILE *file)
{
    int first = ungetc(getc(file), file);
    if (first != 0xff && first != 0xfe)
        return file;
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if ((intptr_t)converter == -1)
        return file;
    Decoder *decoder = xcalloc(1, sizeof(*decoder));
    decoder->file = file;
    decoder->converter = converter;
    FILE *stream =
        fopencookie(decoder, "r", (cookie_io_functions_t){read_text, .close = close_decoder});
    if (!stream)
        close_decoder(decoder);
    return stream ? stream : file;
}

void utf8_close(FILE *stream, const FILE *file)
{
    if (stream != file)
        fclose(stream);
}
