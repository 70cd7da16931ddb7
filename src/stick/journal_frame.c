#include "journal_frame.h"

#include <string.h>

StickName journal_name(uint64_t epoch)
{
    return stick_name(JOURNAL_LETTER, (uint32_t)epoch, JOURNAL_ENDING);
}

void put_frame(Writer *writer, const Keys *keys, FrameHeader *header, const Writer *records,
               Buffer *const *data, size_t data_count)
{
    AUTO(writer) Writer prefix = {0};
    put_number(&prefix, records->size);
    size_t plain_size = prefix.size + records->size;
    for (size_t i = 0; i < data_count; i++)
        plain_size += data[i]->size;
    header->length = (uint32_t)(plain_size + SEAL_OVERHEAD);

    /* Room for the whole frame at once, so that its data is copied only once. */
    size_t start = writer->size, total = FRAME_HEADER_BYTES + header->length;
    put_space(writer, total);
    writer->size = start;

    put_raw(writer, FRAME_MAGIC, 4);
    put_u32(writer, JOURNAL_FORMAT_VERSION);
    put_u64(writer, header->generation);
    put_u64(writer, header->epoch);
    put_u32(writer, header->sequence);
    put_u32(writer, header->durable);
    put_u32(writer, header->previous);
    put_u32(writer, header->length);
    put_space(writer, SEAL_NONCE_BYTES);
    put_blob(writer, records->data, records->size);
    for (size_t i = 0; i < data_count; i++)
        put_raw(writer, data[i]->data, data[i]->size);
    put_space(writer, start + total - writer->size);

    uint8_t *frame = writer->data + start;
    seal_in_place(keys, (SealContext){SEAL_JOURNAL, frame, FRAME_HEADER_BYTES},
                  frame + FRAME_HEADER_BYTES, plain_size);
}

int frame_decode_header(const uint8_t bytes[FRAME_HEADER_BYTES], FrameHeader *header)
{
    if (memcmp(bytes, FRAME_MAGIC, 4) != 0)
        return -EBADMSG;
    Reader reader = {.data = bytes + 4, .left = FRAME_HEADER_BYTES - 4};
    if (get_u32(&reader) > JOURNAL_FORMAT_VERSION)
        return -EPROTO;
    header->generation = get_u64(&reader);
    header->epoch = get_u64(&reader);
    header->sequence = get_u32(&reader);
    header->durable = get_u32(&reader);
    header->previous = get_u32(&reader);
    header->length = get_u32(&reader);
    return header->length > FRAME_MAX_BYTES ? -EBADMSG : 0;
}

int frame_open(const Keys *keys, const FrameHeader *header, uint8_t *bytes, JournalFrame *frame)
{
    Reader plain;
    int r = unseal(keys, (SealContext){SEAL_JOURNAL, bytes, FRAME_HEADER_BYTES},
                   bytes + FRAME_HEADER_BYTES, header->length, &plain);
    if (r < 0)
        return r;
    *frame = (JournalFrame){0};
    frame->records.data = get_blob(&plain, &frame->records.left);
    frame->data = plain;
    return plain.failed ? -EBADMSG : 0;
}

JournalPlace frame_place(const FrameHeader *header, const uint8_t *bytes, uint64_t offset)
{
    Reader nonce = {.data = bytes + FRAME_HEADER_BYTES, .left = SEAL_NONCE_BYTES};
    return (JournalPlace){offset, (uint32_t)header->epoch, FRAME_HEADER_BYTES + header->length,
                          get_u32(&nonce), 0};
}
