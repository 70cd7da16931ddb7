#include "drowse/bytes.h"

#include <endian.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

void writer_cleanup(Writer *writer)
{
    free(writer->data);
    *writer = (Writer){0};
}

uint8_t *put_space(Writer *writer, size_t size)
{
    if (!writer->data || size > writer->capacity - writer->size) {
        writer->capacity = MAX(writer->size + size, MAX(writer->capacity * 2, 64));
        writer->data = xrealloc(writer->data, writer->capacity, 1);
    }
    writer->size += size;
    return writer->data + writer->size - size;
}

void put_raw(Writer *writer, const void *data, size_t size)
{
    if (size > 0)
        memcpy(put_space(writer, size), data, size);
}

void put_u32(Writer *writer, uint32_t value)
{
    value = htole32(value);
    put_raw(writer, &value, sizeof(value));
}

void put_u64(Writer *writer, uint64_t value)
{
    value = htole64(value);
    put_raw(writer, &value, sizeof(value));
}

void put_double(Writer *writer, double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof(bits));
    put_u64(writer, bits);
}

void put_number(Writer *writer, uint64_t value)
{
    uint8_t bytes[10];
    size_t size = 0;
    for (; value >= 0x80; value >>= 7)
        bytes[size++] = (uint8_t)(value | 0x80);
    bytes[size++] = (uint8_t)value;
    put_raw(writer, bytes, size);
}

void put_signed(Writer *writer, int64_t value)
{
    uint64_t doubled = (uint64_t)value << 1;
    put_number(writer, value < 0 ? ~doubled : doubled);
}

void put_blob(Writer *writer, const void *data, size_t size)
{
    put_number(writer, size);
    put_raw(writer, data, size);
}

void put_string(Writer *writer, const char *text)
{
    put_blob(writer, text ? text : "", text ? strlen(text) + 1 : 1);
}

const uint8_t *get_raw(Reader *reader, size_t size)
{
    if (reader->failed || size > reader->left) {
        reader->failed = true;
        return NULL;
    }
    const uint8_t *data = reader->data;
    if (size > 0)
        reader->data += size;
    reader->left -= size;
    return data;
}

static void get_copy(Reader *reader, void *value, size_t size)
{
    const uint8_t *data = get_raw(reader, size);
    if (data)
        memcpy(value, data, size);
}

uint32_t get_u32(Reader *reader)
{
    uint32_t value = 0;
    get_copy(reader, &value, sizeof(value));
    return le32toh(value);
}

uint64_t get_u64(Reader *reader)
{
    uint64_t value = 0;
    get_copy(reader, &value, sizeof(value));
    return le64toh(value);
}

double get_double(Reader *reader)
{
    uint64_t bits = get_u64(reader);
    double value;
    memcpy(&value, &bits, sizeof(value));
    if (isfinite(value))
        return value;
    reader->failed = true;
    return 0;
}

uint64_t get_number(Reader *reader)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        const uint8_t *byte = get_raw(reader, 1);
        if (!byte)
            return 0;
        value |= (uint64_t)(*byte & 0x7f) << shift;
        if (*byte < 0x80)
            return value;
    }
    reader->failed = true;
    return 0;
}

uint32_t get_number32(Reader *reader)
{
    uint64_t value = get_number(reader);
    if (value <= UINT32_MAX)
        return (uint32_t)value;
    reader->failed = true;
    return 0;
}

int64_t get_signed(Reader *reader)
{
    uint64_t value = get_number(reader);
    return (int64_t)(value & 1 ? ~(value >> 1) : value >> 1);
}

const uint8_t *get_blob(Reader *reader, size_t *size)
{
    uint64_t length = get_number(reader);
    reader->failed |= length > reader->left;
    *size = reader->failed ? 0 : (size_t)length;
    return get_raw(reader, *size);
}

const char *get_string(Reader *reader)
{
    size_t size;
    const char *text = (const char *)get_blob(reader, &size);
    if (size > 0 && strnlen(text, size) == size - 1)
        return text;
    reader->failed = true;
    return "";
}
