#include "client.h"

#include "drowse/daemon.h"
#include "drowse/text.h"
#include "drowse/tree_control.h"

#include <unistd.h>

static const Syntax syntax = {
    .help = "Usage: drowse adopt [MOUNT] DIR|DEVICE [--size N]\n"
            "\n"
            "Claims space on a stick and starts using it. From then on, plugging it in is\n"
            "enough. Nothing is reformatted, and other files on the stick are left alone.\n"
            "\n"
            "  --size N  how much to reserve, such as 8G; the default is flash.size. With\n"
            "            no size, drowse gives way to your own files and to other mounts\n",
    .options = (const struct option[]){{"size", required_argument, NULL, 's'}, {0}},
    .operands = {"a folder on the stick, or its device"},
    .required = 1,
    .takes_mount = true,
};

static int adopt(Client *client, const Request *request)
{
    AUTO(json) json_object *state = NULL;
    int status = client_call(client, &(Request){.kind = REQUEST_STATUS}, NULL, &state);
    if (status != STATUS_DONE)
        return status;

    Error error;
    dev_t source_device = device_number(json_text(state, "disk.device"));
    /* A folder that root made would be of no use to another user's daemon. */
    int created = client->mount->owner == geteuid()
                      ? placement_create_stick_folder(request->path, source_device, &error)
                      : 0;
    if (created < 0)
        return cli_fail("%s", error.message);

    json_cleanup(&state);
    status = client_call(client, request, NULL, &state);
    if (status == STATUS_DONE)
        cli_print("Using %s of %s.", format_size(json_count(state, "flash.size_bytes")).text,
                  json_text(state, "flash.folder"));
    else if (created)
        rmdir(request->path);
    if (json_flag(state, "flash.fill") && status == STATUS_DONE)
        cli_print("drowse will fill up to that much with copies of your files, so that they can be "
                  "read while the disk sleeps. hoard.fill=off prevents that.");
    if (json_flag(state, "flash.autosuspend"))
        cli_print("The stick is suspended whenever it is idle.");
    else if (*json_text(state, "flash.autosuspend_problem"))
        cli_print("%s", json_text(state, "flash.autosuspend_problem"));
    return status;
}

int command_adopt(int argc, char **argv)
{
    AUTO(request) Request request = {.kind = REQUEST_ADOPT};
    while (cli_next_option(argc, argv, &syntax) != -1) {
        Error error;
        if (settings_parse_size(optarg, &request.size, &error) < 0)
            return cli_usage_error(argv[0], "--size: %s", error.message);
        if (request.size < STICK_MIN_BYTES)
            return cli_usage_error(argv[0], "--size %s is too small: %s is the least that works.",
                                   optarg, format_size(STICK_MIN_BYTES).text);
    }

    AUTO(client) Client client = CLIENT_INIT;
    int status = client_find(&client, cli_take_mount(argc, argv, &syntax));
    if (status != STATUS_DONE)
        return status;
    /* Resolved here, because the daemon must not follow a link through its own mount. */
    mounts_follow(&client.mounts, argv[optind], NULL, &request.path);
    return adopt(&client, &request);
}
