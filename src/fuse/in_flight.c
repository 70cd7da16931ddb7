#include "in_flight.h"

#include "drowse/log.h"

#include <sys/mman.h>
#include <unistd.h>

/* From protocol 7.40, which Debian 12's headers lack. */
#define NOTIFY_RESEND 7
#define UNIQUE_RESENT (UINT64_C(1) << 63)

InFlight *in_flight_map(int fd)
{
    if (ftruncate(fd, sizeof(InFlight)) < 0)
        return NULL;
    void *memory = mmap(NULL, sizeof(InFlight), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

void in_flight_unmap(InFlight *in_flight)
{
    if (in_flight)
        munmap(in_flight, sizeof(*in_flight));
}

static bool send_header(int fuse_fd, uint64_t unique, int code)
{
    struct fuse_out_header header = {sizeof(header), code, unique};
    return write(fuse_fd, &header, sizeof(header)) > 0;
}

static void carry(InFlight *in_flight, const Begun *begun)
{
    Begun *copy = &in_flight->carried[in_flight->carried_count++ % COUNT_OF(in_flight->carried)];
    copy->unique = 0;
    copy->mark = begun->mark;
    copy->unique = begun->unique;
}

void in_flight_take_over(InFlight *in_flight, int fuse_fd)
{
    bool resent = send_header(fuse_fd, 0, NOTIFY_RESEND);
    size_t failed = 0;
    for (Desk *desk = in_flight->desks; desk < in_flight->desks + MAX_WORKERS; desk++) {
        if (desk->begun.unique)
            carry(in_flight, &desk->begun);
        /* The kernel refuses an answer to a request that has had one. */
        if (!resent && desk->header.unique)
            failed += send_header(fuse_fd, desk->header.unique, -EIO);
        desk->begun.unique = 0;
        desk->header.unique = 0;
    }
    if (failed > 0)
        log_warning("Requests that were under way have failed with an I/O error: %zu. Linux 6.9 "
                    "and later would have sent them again.",
                    failed);
}

bool is_resent(uint64_t unique)
{
    return unique & UNIQUE_RESENT;
}

const Begun *in_flight_begun(const InFlight *in_flight, uint64_t unique)
{
    for (size_t i = 0; is_resent(unique) && i < COUNT_OF(in_flight->carried); i++)
        if (in_flight->carried[i].unique == (unique & ~UNIQUE_RESENT))
            return &in_flight->carried[i];
    return NULL;
}

void in_flight_begin(Desk *desk, uint64_t mark)
{
    desk->begun.unique = 0;
    desk->begun.mark = mark;
    desk->begun.unique = desk->header.unique & ~UNIQUE_RESENT;
}
