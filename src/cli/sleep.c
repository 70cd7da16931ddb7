#include "client.h"

static const char help[] =
    "Usage: drowse sleep [MOUNT]\n"
    "\n"
    "Finishes copying to the stick, flushes and spins the disk down. The disk then\n"
    "sleeps until something needs it, even on the charger. This needs a stick.\n";

int command_sleep(int argc, char **argv)
{
    return client_run_plain_command(argc, argv, help, REQUEST_SLEEP);
}
