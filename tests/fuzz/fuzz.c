#include "fuzz.h"
#include "drowse/io.h"
#include "drowse/log.h"

#include <fcntl.h>

static void discard(UNUSED LogLevel level, UNUSED const char *message)
{
}

void fuzz_fail(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: not true: %s\n", file, line, condition);
    abort();
}

Stick *fuzz_stick(void)
{
    static Stick *stick;
    if (!stick) {
        log_set_sink(discard);
        mkdir("stick", 0700);
        REQUIRE(stick_open("stick", 600000, &stick) == 0);
        REQUIRE(stick_enter(stick, "OURS", true) == 0);
    }
    /* What a stick holds is never a reason to give it up. */
    REQUIRE(!stick_failure(stick));
    return stick;
}

const Keys *fuzz_keys(void)
{
    static Keys keys;
    static bool derived;
    if (!derived)
        keys_derive(&keys, (const uint8_t[KEY_BYTES]){1});
    derived = true;
    return &keys;
}

void fuzz_write(const char *path, const void *data, size_t size)
{
    AUTO(fd) int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    REQUIRE(fd >= 0 && io_write(fd, data, size, 0) == 0);
}

void fuzz_read(const char *path, Writer *contents)
{
    AUTO(fd) int fd = open(path, O_RDONLY);
    struct stat st;
    REQUIRE(fd >= 0 && fstat(fd, &st) == 0);
    size_t size = (size_t)st.st_size;
    REQUIRE(io_read(fd, put_space(contents, size), size, 0) == st.st_size);
}

void fuzz_write_damaged(const char *path, const Writer *sound, Reader *input)
{
    AUTO(memory) uint8_t *bytes = xmemdup(sound->data, sound->size);
    size_t size = sound->size - get_number(input) % (sound->size + 1);
    while (input->left > 0 && !input->failed && size > 0) {
        size_t offset = get_number(input) % size, length;
        const uint8_t *patch = get_blob(input, &length);
        if (!input->failed)
            memcpy(bytes + offset, patch, MIN(length, size - offset));
    }
    fuzz_write(path, bytes, size);
}

FILE *fuzz_open(const uint8_t *data, size_t size)
{
    FILE *file = fmemopen((void *)data, size, "r");
    REQUIRE(file);
    return file;
}
