/*
 * The keys of fscrypt. The kernel announces neither that one was added nor that one was removed, so
 * the key of each encrypted node that is read is noted here, to be asked about again.
 */
#include "../internal.h"

#include <string.h>
#include <sys/ioctl.h>

typedef struct FolderKey {
    struct fscrypt_key_specifier name;
    bool present;
    uint64_t changes;
} FolderKey;

EncryptionPolicy encryption_policy(int fd)
{
    struct fscrypt_get_policy_ex_arg found = {.policy_size = sizeof(found.policy)};
    EncryptionPolicy policy = {0};
    if (ioctl(fd, FS_IOC_GET_ENCRYPTION_POLICY_EX, &found) == 0) {
        policy.size = MIN(found.policy_size, sizeof(policy.bytes));
        memcpy(policy.bytes, &found.policy, policy.size);
    }
    return policy;
}

static struct fscrypt_key_specifier key_of(const EncryptionPolicy *policy)
{
    struct fscrypt_key_specifier name;
    memset(&name, 0, sizeof(name));
    if (policy->bytes[0] == FSCRYPT_POLICY_V1) {
        name.type = FSCRYPT_KEY_SPEC_TYPE_DESCRIPTOR;
        memcpy(name.u.descriptor,
               policy->bytes + offsetof(struct fscrypt_policy_v1, master_key_descriptor),
               sizeof(name.u.descriptor));
    } else {
        name.type = FSCRYPT_KEY_SPEC_TYPE_IDENTIFIER;
        memcpy(name.u.identifier,
               policy->bytes + offsetof(struct fscrypt_policy_v2, master_key_identifier),
               sizeof(name.u.identifier));
    }
    return name;
}

static bool is_same_key(const FolderKey *a, const FolderKey *b)
{
    return a->name.type == b->name.type &&
           memcmp(a->name.u.identifier, b->name.u.identifier, sizeof(a->name.u.identifier)) == 0;
}

static bool is_present(const Disk *disk, const FolderKey *key)
{
    struct fscrypt_get_key_status_arg question = {.key_spec = key->name};
    return ioctl(disk->state_fd, FS_IOC_GET_ENCRYPTION_KEY_STATUS, &question) == 0 &&
           question.status == FSCRYPT_KEY_STATUS_PRESENT;
}

void encryption_follow(Disk *disk, int fd)
{
    EncryptionPolicy policy = {0};
    if (!disk->facts.type->in_user_space)
        policy = encryption_policy(fd);
    if (policy.size == 0)
        return;

    Encryption *encryption = &disk->encryption;
    FolderKey key = {.name = key_of(&policy)};
    pthread_mutex_lock(&encryption->lock);
    size_t i = 0;
    while (i < encryption->count && !is_same_key(&encryption->keys[i], &key))
        i++;
    if (i == encryption->count) {
        key.present = is_present(disk, &key);
        ARRAY_PUSH(encryption->keys, encryption->count, key);
    }
    pthread_mutex_unlock(&encryption->lock);
}

FolderLocks disk_locks(Disk *disk)
{
    Encryption *encryption = &disk->encryption;
    pthread_mutex_lock(&encryption->lock);
    FolderLocks locks = {.keys = encryption->count};
    for (size_t i = 0; i < encryption->count; i++) {
        FolderKey *key = &encryption->keys[i];
        bool present = is_present(disk, key);
        key->changes += present != key->present;
        key->present = present;
        locks.changes += key->changes;
        /* A key in a process's keyring, as e4crypt adds it, is never present and never changes. */
        locks.source_locked |= disk->facts.encrypted && !present && key->changes > 0;
    }
    pthread_mutex_unlock(&encryption->lock);
    return locks;
}
