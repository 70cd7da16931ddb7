/* The layout of one frame of the journal, for its writer and its reader. */
#pragma once

#include "drowse/journal.h"

#define JOURNAL_LETTER 'J'
#define JOURNAL_ENDING "LOG"
#define FRAME_ALIGNMENT UINT64_C(4096)
#define FRAME_HEADER_BYTES 40
#define FRAME_MAX_BYTES (8 * MIB)

typedef struct FrameHeader {
    uint64_t generation;
    uint64_t epoch;
    uint32_t sequence;
    uint32_t durable;  /* frames of this epoch that had been synced when it was written */
    uint32_t previous; /* frames in the epoch before */
    uint32_t length;   /* of the sealed part */
} FrameHeader;

StickName journal_name(uint64_t epoch);
/* What a frame takes in its file, padding included. */
uint64_t frame_bytes(uint64_t sealed_length);

/* Appends a sealed, padded frame. Sets the header's length. */
void put_frame(Writer *writer, const Keys *keys, FrameHeader *header, const Writer *records,
               Buffer *const *data, size_t data_count);
/* -EBADMSG if no frame starts with these bytes, -EPROTO if one of a newer format does. */
int frame_decode_header(const uint8_t bytes[FRAME_HEADER_BYTES], FrameHeader *header);
/* `bytes` holds the header and the sealed part, and is decrypted in place. */
int frame_open(const Keys *keys, const FrameHeader *header, uint8_t *bytes, JournalFrame *frame);
