#include "cli.h"

#include "drowse/daemon.h"

#include <stdlib.h>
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

#define BAD_OVERRIDE (-EDOM) /* which is an error of usage */

static int load_settings(DaemonOptions *options, Error *error)
{
    Settings *settings = &options->settings;
    writer_cleanup(&options->assignments);
    if (cli_read_settings_files(options->config, &options->assignments, settings, error) < 0)
        return -EINVAL;
    put_raw(&options->assignments, options->overrides.data, options->overrides.size);
    for (Reader each = {options->overrides.data, options->overrides.size, false};
         each.left > 0 && !each.failed;)
        if (settings_assign(settings, get_string(&each), error) < 0)
            return BAD_OVERRIDE;
    return settings_finish(settings, error);
}

int command_prepare_reload(void)
{
    Error error;
    return daemon_prepare_reload(load_settings, &error) < 0 ? cli_fail("%s", error.message)
                                                            : STATUS_DONE;
}

/* The daemon leaves the current folder, and a reload reads the file again. */
static void make_absolute(char **path)
{
    AUTO(memory) char *here = *path && **path != '/' ? getcwd(NULL, 0) : NULL;
    if (!here)
        return;
    AUTO(memory) char *relative = *path;
    *path = xasprintf("%s/%s", here, relative);
}

static int mount_placed(DaemonOptions *options, char **argv)
{
    const Placement *placement = &options->placement;
    Error error;
    int created = placement->stick_folder
                      ? placement_create_stick_folder(placement->stick_folder,
                                                      placement->source_device, &error)
                      : 0;
    if (created < 0)
        return cli_fail("%s", error.message);
    make_absolute(&options->config);
    int status = daemon_run(options, argv);
    if (status != STATUS_DONE && created)
        rmdir(placement->stick_folder); /* fails, as it should, if the daemon has put files there */
    return status;
}

int command_mount(int argc, char **argv)
{
    int status;
    if (daemon_resume(argv, &status))
        return status;

    AUTO(daemon_options) DaemonOptions options = {0};
    const char *stick_folder = NULL, *config = NULL;
    for (int option; (option = cli_next_option(argc, argv, &syntax)) != -1;) {
        if (option == 'f')
            stick_folder = optarg;
        else if (option == 'c')
            config = optarg;
        else if (option == 's')
            put_string(&options.overrides, optarg);
        else if (option == 'l')
            options.log_file = optarg;
        else
            options.foreground = true;
    }
    options.config = config ? xstrdup(config) : NULL;

    /* A dead mount may hide the settings file. This clears it, so it comes before reading them. */
    Error error;
    int r =
        placement_prepare(&options.placement, argv[optind], argv[optind + 1], stick_folder, &error);
    if (r < 0)
        return cli_fail("%s", error.message);
    r = load_settings(&options, &error);
    if (r == BAD_OVERRIDE)
        return cli_usage_error(argv[0], "%s", error.message);
    return r < 0 ? cli_fail("%s", error.message) : mount_placed(&options, argv);
}
