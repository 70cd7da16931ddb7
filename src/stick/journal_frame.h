/* The files of the journal and the layout of one frame, for its writer and its reader. */
#pragma once

#include "drowse/journal.h"

#define JOURNAL_LETTER 'J'
#define JOURNAL_ENDING "LOG"
/* Version 1 began every frame at a page. From version 2, a frame may follow the last directly. */
#define JOURNAL_FORMAT_VERSION 2
#define FRAME_MAGIC "DRJF"
#define JOURNAL_PAGE_BYTES UINT64_C(4096)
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

/* Appends a sealed frame. Sets the header's length. */
void put_frame(Writer *writer, const Keys *keys, FrameHeader *header, const Writer *records,
               Buffer *const *data, size_t data_count);
/* -EBADMSG if no frame starts with these bytes, -EPROTO if one of a newer format does. */
int frame_decode_header(const uint8_t bytes[FRAME_HEADER_BYTES], FrameHeader *header);
/* `bytes` holds the header and the sealed part, and is decrypted in place. */
int frame_open(const Keys *keys, const FrameHeader *header, uint8_t *bytes, JournalFrame *frame);

/*
 * Keeps what is valid up to `end`, durably, and deletes what is after it. Returns the bytes kept.
 */
int64_t journal_tidy_files(Stick *stick, const JournalEnd *end);
/* Only once there is a newer file: until then, they show which generation the stick has. */
int journal_remove_flushed_files(Stick *stick, uint64_t flushed_epoch);

/* The place of the frame that `bytes` begin with, at `offset` in its file. */
JournalPlace frame_place(const FrameHeader *header, const uint8_t *bytes, uint64_t offset);
