#include "client.h"

static const char help[] =
    "Usage: drowse eject [MOUNT]\n"
    "\n"
    "Flushes and releases the stick. The mount goes on as a passthrough until the stick\n"
    "is plugged in or adopted again.\n";

int command_eject(int argc, char **argv)
{
    return client_run_plain_command(argc, argv, help, REQUEST_EJECT);
}
