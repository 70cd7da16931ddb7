#include "client.h"

static const Syntax syntax = {
    .help = "Usage: drowse reload [MOUNT]\n"
            "\n"
            "Hands the mount over to the drowse that is installed now, which reads the\n"
            "settings again. Programs notice only a pause. This wakes the disk.\n",
    .takes_mount = true,
};

int command_reload(int argc, char **argv)
{
    cli_next_option(argc, argv, &syntax);
    AUTO(client) Client client = CLIENT_INIT;
    int status = client_find(&client, cli_take_mount(argc, argv, &syntax));
    if (status == STATUS_DONE)
        status = client_call(&client, &(Request){.kind = REQUEST_RELOAD}, NULL, NULL);
    /* The old daemon has stopped listening, so this is answered once the new one serves. */
    if (status == STATUS_DONE)
        status = client_call(&client, &(Request){.kind = REQUEST_STATUS}, NULL, NULL);
    return status;
}
