#include "offline.h"
#include "output/figures.h"

static const Syntax syntax = {
    .help = "Usage: drowse recover SOURCE [--flash DIR] [--to DIR]\n"
            "\n"
            "Completes an interrupted flush, then exports the stick's pending changes as plain\n"
            "files. The source must not be mounted, and the stick is left as it is. To apply\n"
            "the changes in place, mount with the stick instead.\n"
            "\n"
            "  --flash DIR  the folder on the stick; the default is the one last adopted\n"
            "  --to DIR     a new or empty folder; the default is ./drowse-recovered-DATE\n",
    .options =
        (const struct option[]){
            {"flash", required_argument, NULL, 'f'},
            {"to", required_argument, NULL, 't'},
            {0},
        },
    .operands = {"SOURCE"},
    .required = 1,
};

static int recover(const Placement *placement, const char *target)
{
    Error error;
    StickReport report = {0};
    if (tree_export(placement->source, placement->stick_folder, target, &report, &error) < 0)
        return cli_fail("%s", error.message);
    if (!placement->stick_folder)
        return cli_fail("No flush of %s is left half done, but its stick was not found, so nothing "
                        "was exported. Plug it in, or name its folder with --flash.",
                        placement->source);

    if (report.pending_changes == 0 && report.exported_files == 0)
        cli_print("%s holds no pending changes.", placement->stick_folder);
    else
        cli_print("Exported %s to %s, from %s.", format_count(report.exported_files, "file").text,
                  target, format_count(report.pending_changes, "pending change").text);
    if (report.journal_missing)
        return cli_fail("The disk expects a journal that this stick does not have. If you used "
                        "another stick since, try that one.");
    if (report.journal_damaged_bytes > 0)
        return cli_fail("%s of the journal is damaged, and the changes in that part are lost.",
                        format_size(report.journal_damaged_bytes).text);
    return STATUS_DONE;
}

int command_recover(int argc, char **argv)
{
    ShortText date = format_time(clock_now_ms(), "%Y-%m-%d-%H%M%S");
    AUTO(memory) char *default_target = xasprintf("drowse-recovered-%s", date.text);
    const char *stick_folder = NULL, *target = default_target;
    for (int option; (option = cli_next_option(argc, argv, &syntax)) != -1;)
        *(option == 'f' ? &stick_folder : &target) = optarg;

    AUTO(offline) Offline offline = {0};
    int status = offline_open(&offline, argv[optind], stick_folder);
    return status != STATUS_DONE ? status : recover(&offline.placement, target);
}
