#include "drowse/seal.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

static void start_sodium(void)
{
    if (sodium_init() < 0)
        abort();
}

void keys_derive(Keys *keys, const uint8_t master[KEY_BYTES])
{
    start_sodium();
    for (unsigned purpose = 0; purpose < SEAL_PURPOSES; purpose++)
        crypto_kdf_derive_from_key(keys->key[purpose], KEY_BYTES, purpose, "drowse-1", master);
}

uint64_t keyed_hash(const Keys *keys, const void *data, size_t size)
{
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, size ? data : "", size, keys->key[SEAL_HASH]);
    return get_u64(&(Reader){.data = hash, .left = sizeof(hash)});
}

uint64_t random_u64(void)
{
    uint64_t value;
    start_sodium();
    randombytes_buf(&value, sizeof(value));
    return value;
}

static void seal(const Keys *keys, SealContext context, uint8_t *item, const void *plain,
                 size_t size)
{
    randombytes_buf(item, SEAL_NONCE_BYTES);
    crypto_aead_xchacha20poly1305_ietf_encrypt(item + SEAL_NONCE_BYTES, NULL, size ? plain : "",
                                               size, context.data, context.size, NULL, item,
                                               keys->key[context.purpose]);
}

void seal_in_place(const Keys *keys, SealContext context, uint8_t *item, size_t size)
{
    seal(keys, context, item, item + SEAL_NONCE_BYTES, size);
}

void put_sealed(Writer *writer, const Keys *keys, SealContext context, const void *plain,
                size_t size)
{
    seal(keys, context, put_space(writer, size + SEAL_OVERHEAD), plain, size);
}

int unseal(const Keys *keys, SealContext context, uint8_t *item, size_t size, Reader *plain)
{
    if (size < SEAL_OVERHEAD)
        return -EBADMSG;
    uint8_t *text = item + SEAL_NONCE_BYTES;
    if (crypto_aead_xchacha20poly1305_ietf_decrypt(text, NULL, NULL, text, size - SEAL_NONCE_BYTES,
                                                   context.data, context.size, item,
                                                   keys->key[context.purpose]) != 0)
        return -EBADMSG;
    *plain = (Reader){.data = text, .left = size - SEAL_OVERHEAD};
    return 0;
}
