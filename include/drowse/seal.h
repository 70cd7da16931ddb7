/* Encryption and authentication of all that goes on the stick. docs/format.md has the layout. */
#pragma once

#include "drowse/bytes.h"

#define KEY_BYTES 32
#define SEAL_NONCE_BYTES 24
#define SEAL_OVERHEAD (SEAL_NONCE_BYTES + 16)

typedef enum SealPurpose {
    SEAL_LABEL,
    SEAL_JOURNAL,
    SEAL_CATALOG,
    SEAL_BLOCK,
    SEAL_HASH,
    SEAL_PURPOSES,
} SealPurpose;

typedef struct Keys {
    uint8_t key[SEAL_PURPOSES][KEY_BYTES];
} Keys;

void keys_derive(Keys *keys, const uint8_t master[KEY_BYTES]);
uint64_t keyed_hash(const Keys *keys, const void *data, size_t size);
uint64_t random_u64(void);

/* What a sealed item is bound to. It opens only with the same. */
typedef struct SealContext {
    SealPurpose purpose;
    const void *data;
    size_t size;
} SealContext;

/* `item` has size + SEAL_OVERHEAD bytes, with the plain text at SEAL_NONCE_BYTES. */
void seal_in_place(const Keys *keys, SealContext context, uint8_t *item, size_t size);
void put_sealed(Writer *writer, const Keys *keys, SealContext context, const void *plain,
                size_t size);
/* Decrypts in place and points `plain` at the result. -EBADMSG if the seal does not hold. */
int unseal(const Keys *keys, SealContext context, uint8_t *item, size_t size, Reader *plain);
