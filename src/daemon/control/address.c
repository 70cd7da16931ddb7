/* The control socket's name, "drowse/MAJOR:MINOR/RANDOM", and who is at its other end. */
#include "drowse/control.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/un.h>
#include <sys/vfs.h>

#define SOCKET_TYPE (SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK)
#define PREFIX_FORMAT "drowse/%u:%u/"

int mounts_load(Mounts *mounts, Error *error)
{
    mounts_cleanup(mounts);
    if (!mounts_read(mounts))
        return error_set(error, -ENOENT, "Cannot read /proc/self/mountinfo. Mount /proc.");
    return 0;
}

bool mount_is_dead(const Mount *mount)
{
    /* The kernel never answers statfs from a cache, and the daemon never asks the disk for it. */
    struct statfs unused;
    return statfs(mount->target, &unused) < 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

static socklen_t make_address(dev_t device, uint64_t suffix, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    int length = snprintf(address->sun_path + 1, sizeof(address->sun_path) - 1,
                          PREFIX_FORMAT "%016" PRIx64, major(device), minor(device), suffix);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);
}

int control_listen(dev_t mount_device)
{
    uint64_t suffix;
    if (getrandom(&suffix, sizeof(suffix), 0) < 0)
        return last_error();

    struct sockaddr_un address;
    socklen_t length = make_address(mount_device, suffix, &address);
    AUTO(fd) int fd = socket(AF_UNIX, SOCKET_TYPE, 0);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, length) < 0 || listen(fd, SOMAXCONN) < 0)
        return last_error();
    return fd_take(&fd);
}

bool control_peer_is(int fd, uid_t owner, pid_t *pid)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0)
        return false;
    if (pid)
        *pid = peer.pid;
    return peer.uid == owner || peer.uid == 0;
}

/* Does not block, so an impostor that never accepts delays nobody. */
static int try_connect(const Mount *mount, uint64_t suffix, pid_t *daemon_pid)
{
    struct sockaddr_un address;
    socklen_t length = make_address(mount->file_system, suffix, &address);
    AUTO(fd) int fd = socket(AF_UNIX, SOCKET_TYPE, 0);
    if (fd < 0 || connect(fd, (struct sockaddr *)&address, length) < 0 ||
        !control_peer_is(fd, mount->owner, daemon_pid))
        return -ECONNREFUSED;
    return fd_take(&fd);
}

int control_connect(const Mount *mount, pid_t *daemon_pid)
{
    FILE *sockets = fopen("/proc/self/net/unix", "re");
    if (!sockets)
        return last_error();

    AUTO(memory)
    char *prefix =
        xasprintf(" @" PREFIX_FORMAT, major(mount->file_system), minor(mount->file_system));
    AUTO(memory) char *line = NULL;
    size_t capacity = 0;
    int fd = -ECONNREFUSED;
    while (fd < 0 && getline(&line, &capacity, sockets) > 0) {
        const char *name = strstr(line, prefix);
        if (name)
            fd = try_connect(mount, strtoull(name + strlen(prefix), NULL, 16), daemon_pid);
    }
    fclose(sockets);
    return fd;
}
