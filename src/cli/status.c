#include "client.h"
#include "output/figures.h"
#include "output/metrics.h"
#include "output/summary.h"

static const Syntax syntax = {
    .help = "Usage: drowse status [MOUNT] [--json | --prometheus]\n"
            "\n"
            "Shows the state of a mount, or a line for each if you have several and name none.\n"
            "Never wakes the disk.\n"
            "\n"
            "  --json        print one JSON object for each mount, on a line each\n"
            "  --prometheus  print metrics in Prometheus's text format\n",
    .options =
        (const struct option[]){
            {"json", no_argument, NULL, 'j'},
            {"prometheus", no_argument, NULL, 'p'},
            {0},
        },
    .takes_mount = true,
};

/* Appends the status object of the client's mount, or a stand-in if its daemon gives none. */
static void fetch(Client *client, json_object *statuses)
{
    json_object *status = NULL;
    if (client_call(client, &(Request){.kind = REQUEST_STATUS}, NULL, &status) != STATUS_DONE) {
        status = json_object_new_object();
        json_put_text(status, "mountpoint", client->mount->target);
    }
    json_object_array_add(statuses, status);
}

static int fetch_named_or_all(Client *client, const char *path, json_object *statuses)
{
    if (path) {
        int status = client_find(client, path);
        if (status == STATUS_DONE)
            fetch(client, statuses);
        return status;
    }
    Error error;
    if (mounts_load(&client->mounts, &error) < 0)
        return cli_fail("%s", error.message);
    while ((client->mount = client_next_mount(client, client->mount)))
        fetch(client, statuses);
    return STATUS_DONE;
}

static int show(json_object *statuses, bool as_json)
{
    bool as_table = !as_json && json_length(statuses) > 1;
    if (as_table)
        summary_print_table(statuses);

    int exit_status = STATUS_DONE;
    for (size_t i = 0; i < json_length(statuses); i++) {
        json_object *status = json_object_array_get_idx(statuses, i);
        if (!daemon_answered(status))
            exit_status = STATUS_FAILED;
        else if (as_json)
            json_print(stdout, status);
        else if (!as_table)
            summary_print(status);
    }
    return exit_status;
}

int command_status(int argc, char **argv)
{
    bool as_json = false, as_metrics = false;
    for (int option; (option = cli_next_option(argc, argv, &syntax)) != -1;)
        *(option == 'j' ? &as_json : &as_metrics) = true;
    if (as_json && as_metrics)
        return cli_usage_error(argv[0], "Choose one of --json and --prometheus.");

    AUTO(client) Client client = CLIENT_INIT;
    AUTO(json) json_object *statuses = json_object_new_array();
    int status = fetch_named_or_all(&client, cli_take_mount(argc, argv, &syntax), statuses);
    if (status != STATUS_DONE)
        return status;

    /* A dead daemon is no failure here, or the collector would never publish its drowse_up 0. */
    if (as_metrics) {
        metrics_write(stdout, statuses);
        return STATUS_DONE;
    }
    if (json_length(statuses) == 0)
        client_note_no_mounts(&client);
    return show(statuses, as_json);
}
