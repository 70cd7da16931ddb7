#include "client.h"
#include "output/figures.h"

#include <stdlib.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define PROGRESS_EVERY_MS 250
#define SECTOR_BYTES 512
#define WRITTEN_SECTORS_FIELD 7 /* of a block device's stat file */

static const Syntax syntax = {
    .help = "Usage: drowse flush [MOUNT]\n"
            "\n"
            "Writes every pending change to the disk, and returns when it is there durably.\n",
    .takes_mount = true,
};

/* What the block device has written since boot. 0 if the source has none of its own. */
static uint64_t written_bytes(json_object *status)
{
    dev_t device = device_number(json_text(status, "disk.device"));
    AUTO(memory) char *path = xasprintf("/sys/dev/block/%u:%u/stat", major(device), minor(device));
    char line[512];
    FILE *file = fopen(path, "re");
    if (!file)
        return 0;
    char *at = fgets(line, sizeof(line), file);
    fclose(file);
    uint64_t sectors = 0;
    for (int field = 1; at && field <= WRITTEN_SECTORS_FIELD; field++)
        sectors = strtoull(at, &at, 10);
    return sectors * SECTOR_BYTES;
}

/* A flush takes what was pending, and then in further rounds what programs wrote meanwhile. */
typedef struct Round {
    uint64_t total_bytes;
    uint64_t written_before; /* written_bytes() when the round was first seen */
} Round;

/* Asks over a second connection, since the first is waiting for the flush. */
static bool show_progress(const Client *flusher, Round *round)
{
    AUTO(client) Client watcher = CLIENT_INIT;
    AUTO(json) json_object *status = NULL;
    watcher.mount = flusher->mount;
    if (client_call(&watcher, &(Request){.kind = REQUEST_STATUS}, NULL, &status) != STATUS_DONE)
        return false;

    uint64_t done = json_count(status, "pending.flush_done_bytes");
    uint64_t total = json_count(status, "pending.flush_total_bytes");
    /*
     * The daemon counts what it has handed to the kernel, which can be gigabytes ahead of the disk.
     */
    uint64_t written = written_bytes(status);
    if (total != round->total_bytes)
        *round = (Round){total, written};
    if (written > 0)
        done = MIN(done, written - round->written_before);

    AUTO(memory) char *words = progress_in_words(done, total);
    if (total == 0)
        cli_progress("Waiting for the disk");
    else
        cli_progress("Flushing %s", words);
    return true;
}

int command_flush(int argc, char **argv)
{
    cli_next_option(argc, argv, &syntax);
    AUTO(client) Client client = CLIENT_INIT;
    int status = client_find(&client, cli_take_mount(argc, argv, &syntax));
    if (status != STATUS_DONE ||
        (status = client_send(&client, &(Request){.kind = REQUEST_FLUSH})) != STATUS_DONE)
        return status;

    Round round = {0};
    bool watches = isatty(STDERR_FILENO);
    while (watches && !channel_wait(&client.channel, -1, PROGRESS_EVERY_MS))
        watches = show_progress(&client, &round);
    cli_end_progress();
    AUTO(reply) Reply reply = {0};
    return client_receive(&client, NEVER, &reply);
}
