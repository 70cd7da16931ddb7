#include "client.h"

#include "drowse/session.h"

#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

/* How long to wait for the daemon to exit. It never does while a thread hangs on the stick. */
#define EXIT_WAIT_MS 3000

static const Syntax syntax = {
    .help = "Usage: drowse unmount [MOUNT]\n"
            "\n"
            "Flushes, releases the stick and unmounts. Returns when everything is on the disk.\n"
            "If the disk refuses the changes, or a program uses the mount, the mount stays.\n",
    .takes_mount = true,
};

static int clear_dead_mount(const Mount *mount)
{
    Error error;
    if (session_remove_dead(mount->target, &error) < 0)
        return cli_fail("%s", error.message);
    return cli_fail("The daemon of %s had died. The mount point is cleared, but the stick may hold "
                    "changes that the disk lacks. Mount it again to apply them.",
                    mount->target);
}

/* So that the disk and the stick can be unmounted as soon as this command returns. */
static void wait_for_exit(pid_t pid)
{
    AUTO(fd) int process = (int)syscall(SYS_pidfd_open, pid, 0);
    if (process >= 0)
        poll(&(struct pollfd){.fd = process, .events = POLLIN}, 1, EXIT_WAIT_MS);
}

int command_unmount(int argc, char **argv)
{
    cli_next_option(argc, argv, &syntax);
    AUTO(client) Client client = CLIENT_INIT;
    int status = client_find(&client, cli_take_mount(argc, argv, &syntax));
    if (status != STATUS_DONE)
        return status;
    if (chdir("/") < 0) /* or this very process could keep the mount busy */
        return cli_fail("Cannot leave the current folder: %m.");
    if (mount_is_dead(client.mount))
        return clear_dead_mount(client.mount);

    status = client_call(&client, &(Request){.kind = REQUEST_UNMOUNT}, NULL, NULL);
    if (status == STATUS_DONE)
        wait_for_exit(client.daemon_pid);
    return status;
}
