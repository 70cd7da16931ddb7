/*
 * Unless a file system takes on clearing setuid bits (FUSE_HANDLE_KILLPRIV_V2), the kernel asks for
 * a file's capabilities before every single write, which doubles the requests. libfuse 3.14 can
 * neither offer that nor pass on the flags that come with it, so this looks at the bytes
 * themselves.
 */
#include "drowse/log.h"
#include "internal.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

static _Thread_local const struct fuse_in_header *current;
static _Thread_local Desk *current_desk;

static const void *arguments(void)
{
    return current + 1;
}

void wire_receive(Desk *desk, const struct fuse_in_header *request)
{
    current = request;
    current_desk = desk;
}

Desk *wire_desk(void)
{
    return current_desk;
}

bool wire_drops_privileges(void)
{
    if (current->opcode == FUSE_WRITE)
        return ((const struct fuse_write_in *)arguments())->write_flags & FUSE_WRITE_KILL_SUIDGID;
    return ((const struct fuse_setattr_in *)arguments())->valid & FATTR_KILL_SUIDGID;
}

void wire_refuse(const Session *session, uint64_t unique, int error)
{
    struct fuse_out_header header = {sizeof(header), error, unique};
    if (write(fuse_session_fd(session->fuse), &header, sizeof(header)) < 0)
        log_debug("Cannot answer a request: %m.");
}

static ssize_t send_reply(int fd, struct iovec *parts, int count, UNUSED void *session)
{
    if (current && current->opcode == FUSE_INIT && count == 2 &&
        parts[1].iov_len >= FUSE_COMPAT_22_INIT_OUT_SIZE) {
        const struct fuse_init_in *offer = arguments();
        ((struct fuse_init_out *)parts[1].iov_base)->flags |=
            offer->flags & FUSE_HANDLE_KILLPRIV_V2;
    }
    return writev(fd, parts, count);
}

static ssize_t receive(int fd, void *buffer, size_t size, UNUSED void *session)
{
    return read(fd, buffer, size);
}

static ssize_t send_spliced(int pipe, off_t *pipe_offset, int fd, off_t *offset, size_t size,
                            unsigned flags, UNUSED void *session)
{
    return splice(pipe, pipe_offset, fd, offset, size, flags);
}

int wire_start(struct fuse_session *fuse, int fd)
{
    static const struct fuse_custom_io io = {
        .writev = send_reply, .read = receive, .splice_send = send_spliced};
    return fuse_session_custom_io(fuse, &io, fd);
}
