#include "client.h"

static const char help[] =
    "Usage: drowse flush [MOUNT]\n"
    "\n"
    "Writes every pending change to the disk, and returns when it is there durably.\n";

int command_flush(int argc, char **argv)
{
    return client_run_plain_command(argc, argv, help, REQUEST_FLUSH);
}
