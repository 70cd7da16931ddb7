#include "cli.h"

#include "drowse/daemon.h"

#include <unistd.h>

static const Syntax syntax = {
    .help = "Usage: drowse mount SOURCE [MOUNTPOINT] [OPTION]...\n"
            "\n"
            "Mounts SOURCE at MOUNTPOINT, or over itself. With no stick, the mount is a\n"
            "passthrough that waits for one.\n"
            "\n"
            "  --flash DIR              a folder on the stick, adopted if new\n"
            "  --config FILE            instead of /etc/drowse.conf and ~/.config/drowse.conf\n"
            "  --set SECTION.KEY=VALUE  override a setting; see drowse.conf(5)\n"
            "  --foreground             stay attached, and log to standard error\n"
            "  --log FILE               append the log to FILE\n",
    .options =
        (const struct option[]){
            {"flash", required_argument, NULL, 'f'},
            {"config", required_argument, NULL, 'c'},
            {"set", required_argument, NULL, 's'},
            {"foreground", no_argument, NULL, 'F'},
            {"log", required_argument, NULL, 'l'},
            {0},
        },
    .operands = {"SOURCE", "MOUNTPOINT"},
    .required = 1,
};

static int mount_placed(DaemonOptions *options)
{
    const Placement *placement = &options->placement;
    Error error;
    int created = placement->stick_folder
                      ? placement_create_stick_folder(placement->stick_folder,
                                                      placement->source_device, &error)
                      : 0;
    if (created < 0)
        return cli_fail("%s", error.message);
    if (daemon_run(options))
        return STATUS_DONE;
    if (created)
        rmdir(placement->stick_folder); /* fails, as it should, if the daemon has put files there */
    return STATUS_FAILED;
}

int command_mount(int argc, char **argv)
{
    DaemonOptions options = {0};
    const char *stick_folder = NULL, *config = NULL;
    AUTO(memory) char **assignments = NULL;
    size_t count = 0;
    for (int option; (option = cli_next_option(argc, argv, &syntax)) != -1;) {
        if (option == 'f')
            stick_folder = optarg;
        else if (option == 'c')
            config = optarg;
        else if (option == 's')
            ARRAY_PUSH(assignments, count, optarg);
        else if (option == 'l')
            options.log_file = optarg;
        else
            options.foreground = true;
    }

    /* A dead mount may hide the settings file. This clears it, so it comes before reading them. */
    Error error;
    AUTO(placement) Placement placement = {0};
    if (placement_prepare(&placement, argv[optind], argv[optind + 1], stick_folder, &error) < 0)
        return cli_fail("%s", error.message);
    int status = cli_load_settings(argv[0], config, assignments, count, &options.settings);
    if (status != STATUS_DONE)
        return status;

    options.placement = placement;
    return mount_placed(&options);
}
