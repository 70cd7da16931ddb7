#include "drowse/fd_store.h"

#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>

#define QUEUE_BYTES (16 * 1024 * 1024) /* asked for; the kernel grants what it allows */
#define ALWAYS_ALLOWED 64
#define SHARE_OF_LIMIT 4

typedef union Rights {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(FDS_PER_MESSAGE * sizeof(int))];
} Rights;

int send_with_fds(int socket, const void *data, size_t size, const int *fds, size_t count)
{
    assert(count <= FDS_PER_MESSAGE);
    Rights rights = {.header = {CMSG_LEN(count * sizeof(int)), SOL_SOCKET, SCM_RIGHTS}};
    struct msghdr message = {.msg_iov = &(struct iovec){(void *)data, size}, .msg_iovlen = 1};
    if (count > 0) {
        memcpy(rights.bytes + CMSG_LEN(0), fds, count * sizeof(int));
        message.msg_control = &rights;
        message.msg_controllen = CMSG_SPACE(count * sizeof(int));
    }
    return sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? last_error() : 0;
}

ssize_t receive_with_fds(int socket, void *data, size_t size, int *fds, size_t *count, int flags)
{
    Rights rights = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){data, size},
                             .msg_iovlen = 1,
                             .msg_control = &rights,
                             .msg_controllen = sizeof(rights)};
    *count = 0;
    ssize_t n = recvmsg(socket, &message, flags | MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (n < 0)
        return last_error();
    if (message.msg_controllen > 0 && rights.header.cmsg_type == SCM_RIGHTS) {
        *count = (rights.header.cmsg_len - CMSG_LEN(0)) / sizeof(int);
        memcpy(fds, rights.bytes + CMSG_LEN(0), *count * sizeof(int));
    }
    return n;
}

int fd_store_create(int ends[2])
{
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return last_error();
    setsockopt(ends[0], SOL_SOCKET, SO_SNDBUF, &(int){QUEUE_BYTES}, sizeof(int));
    return 0;
}

/* It only peeks, so that a daemon which dies while starting loses nothing. */
int fd_store_open(FdStore *store, const int ends[2])
{
    *store = (FdStore){.ends = {ends[0], ends[1]}, .fds = MAP_OF(int)};
    if (setsockopt(ends[1], SOL_SOCKET, SO_PEEK_OFF, &(int){0}, sizeof(int)) < 0)
        return last_error();
    for (;; store->messages++) {
        uint64_t keys[FDS_PER_MESSAGE];
        int fds[FDS_PER_MESSAGE];
        size_t count;
        ssize_t n = receive_with_fds(ends[1], keys, sizeof(keys), fds, &count, MSG_PEEK);
        if (n <= 0)
            return n == -EAGAIN ? 0 : (int)n;
        for (size_t i = 0; i < count; i++)
            if (i >= (size_t)n / sizeof(keys[0]) || map_get(&store->fds, keys[i]))
                fd_cleanup(&fds[i]);
            else
                *(int *)map_put(&store->fds, keys[i]) = fds[i];
    }
}

static int enqueue(FdStore *store, const uint64_t *keys, const int *fds, size_t count)
{
    int r = send_with_fds(store->ends[0], keys, count * sizeof(keys[0]), fds, count);
    store->messages += r == 0;
    return r;
}

static void drop_oldest(FdStore *store, size_t messages)
{
    for (; messages > 0 && recv(store->ends[1], NULL, 0, MSG_DONTWAIT) >= 0; messages--)
        store->messages--;
}

/* The old messages go last, unless the queue is too full for both old and new. */
static int rewrite(FdStore *store)
{
    size_t old = store->messages, count = 0, left = store->fds.count;
    uint64_t keys[FDS_PER_MESSAGE];
    int fds[FDS_PER_MESSAGE], r = 0;
    MAP_FOREACH (each, &store->fds) {
        keys[count] = each.key;
        fds[count++] = *(const int *)each.value;
        if (--left > 0 && count < FDS_PER_MESSAGE)
            continue;
        for (; (r = enqueue(store, keys, fds, count)) < 0 && old > 0; old--)
            drop_oldest(store, 1);
        if (r < 0)
            break;
        count = 0;
    }
    drop_oldest(store, old);
    store->outdated = false;
    return r;
}

/* The copies must leave the process descriptors for its real work. A few are always allowed. */
static bool is_full(const FdStore *store)
{
    struct rlimit files;
    return store->fds.count >= ALWAYS_ALLOWED && getrlimit(RLIMIT_NOFILE, &files) == 0 &&
           store->fds.count >= files.rlim_cur / SHARE_OF_LIMIT;
}

int fd_store_add(FdStore *store, uint64_t key, int fd)
{
    if (map_get(&store->fds, key))
        return 0;
    if (is_full(store))
        return -EMFILE;
    int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    if (copy < 0)
        return last_error();
    *(int *)map_put(&store->fds, key) = copy;
    /* Single messages are merged long before they could fill the queue. */
    bool merges = store->messages > store->fds.count / FDS_PER_MESSAGE + 64;
    return merges ? rewrite(store) : enqueue(store, &key, &copy, 1);
}

int fd_store_take(FdStore *store, uint64_t key)
{
    const int *found = map_get(&store->fds, key);
    if (!found)
        return -1;
    int fd = *found;
    map_remove(&store->fds, key);
    store->outdated = true;
    return fd;
}

void fd_store_tidy(FdStore *store)
{
    if (store->outdated)
        rewrite(store);
}

void fd_store_cleanup(FdStore *store)
{
    MAP_FOREACH (each, &store->fds)
        fd_cleanup(each.value);
    map_cleanup(&store->fds);
}
