#include "kept.h"

#include "drowse/bytes.h"
#include "drowse/fd_store.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

/* An upgraded program finds the descriptors by these. */
static const char *const names[KEPT_COUNT] = {
    [KEPT_LAUNCH] = "launch",       [KEPT_LOG] = "log",
    [KEPT_SOURCE] = "source",       [KEPT_ROSTER] = "roster",
    [KEPT_NUMBERING] = "numbering", [KEPT_STORE_IN] = "store-in",
    [KEPT_STORE_OUT] = "store-out", [KEPT_IN_FLIGHT] = "in-flight",
    [KEPT_FUSE] = "fuse",           [KEPT_CONTROL] = "control",
};

static void kept_init(Kept *kept)
{
    for (size_t i = 0; i < KEPT_COUNT; i++)
        kept->fds[i] = -1;
}

int kept_create(Kept *kept, const char *source, Error *error)
{
    kept_init(kept);
    /* systemd's store refuses an O_PATH descriptor, which is all that an unreadable folder gives.
     */
    kept->fds[KEPT_SOURCE] = open(source, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (kept->fds[KEPT_SOURCE] < 0)
        kept->fds[KEPT_SOURCE] = open(source, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (kept->fds[KEPT_SOURCE] < 0)
        return error_set(error, last_error(), "Cannot open the source %s: %m.", source);

    static const KeptFd in_memory[] = {KEPT_LAUNCH, KEPT_ROSTER, KEPT_NUMBERING, KEPT_IN_FLIGHT};
    int r = fd_store_create(&kept->fds[KEPT_STORE_IN]);
    for (size_t i = 0; i < COUNT_OF(in_memory) && r == 0; i++)
        if ((kept->fds[in_memory[i]] = memfd_create(names[in_memory[i]], MFD_CLOEXEC)) < 0)
            r = last_error();
    return r < 0 ? error_set(error, r, "Cannot start the daemon: %s.", strerror(-r)) : 0;
}

bool kept_inherit(Kept *kept)
{
    kept_init(kept);
    AUTO(memory) char **given = NULL;
    int count = sd_listen_fds_with_names(true, &given);
    size_t found = 0;
    for (int i = 0; i < count; i++) {
        for (size_t k = 0; k < KEPT_COUNT; k++)
            if (kept->fds[k] < 0 && strcmp(given[i], names[k]) == 0) {
                kept->fds[k] = SD_LISTEN_FDS_START + i;
                found++;
            }
        free(given[i]);
    }
    /* systemd drops the connection from its store once the mount has gone. */
    if (found > 0 && found < KEPT_COUNT) {
        kept_take_from_systemd();
        kept_cleanup(kept);
    }
    return found == KEPT_COUNT;
}

/* They move out of the way first, since one may be where another belongs. */
int kept_pass_on(Kept *kept)
{
    for (size_t i = 0; i < KEPT_COUNT; i++) {
        int moved = fcntl(kept->fds[i], F_DUPFD_CLOEXEC, SD_LISTEN_FDS_START + KEPT_COUNT);
        if (moved < 0)
            return last_error();
        close(kept->fds[i]);
        kept->fds[i] = moved;
    }
    AUTO(writer) Writer list = {0};
    for (int i = 0; i < KEPT_COUNT; i++) {
        if (dup2(kept->fds[i], SD_LISTEN_FDS_START + i) < 0)
            return last_error();
        close(kept->fds[i]);
        kept->fds[i] = SD_LISTEN_FDS_START + i;
        put_raw(&list, names[i], strlen(names[i]));
        put_raw(&list, i + 1 < KEPT_COUNT ? ":" : "", 1);
    }
    AUTO(memory) char *pid = xasprintf("%d", getpid()), *count = xasprintf("%d", KEPT_COUNT);
    bool set = setenv("LISTEN_PID", pid, true) == 0 && setenv("LISTEN_FDS", count, true) == 0 &&
               setenv("LISTEN_FDNAMES", (const char *)list.data, true) == 0;
    return set ? 0 : last_error();
}

void kept_give_to_systemd(const Kept *kept)
{
    for (size_t i = 0; i < KEPT_COUNT; i++) {
        AUTO(memory) char *message = xasprintf("FDSTORE=1\nFDNAME=%s", names[i]);
        sd_pid_notify_with_fds(0, false, message, &kept->fds[i], 1);
    }
}

void kept_take_from_systemd(void)
{
    for (size_t i = 0; i < KEPT_COUNT; i++)
        sd_notifyf(false, "FDSTOREREMOVE=1\nFDNAME=%s", names[i]);
}

void kept_cleanup(Kept *kept)
{
    for (size_t i = 0; i < KEPT_COUNT; i++)
        fd_cleanup(&kept->fds[i]);
}
