#include "offline.h"
#include "output/figures.h"

#include <inttypes.h>

static const Syntax syntax = {
    .help = "Usage: drowse check SOURCE [--flash DIR] [--json]\n"
            "\n"
            "Checks all of drowse's data on the stick for damage, and changes nothing there.\n"
            "The source must not be mounted. Damage gives exit status 1.\n"
            "\n"
            "  --flash DIR  the folder on the stick; the default is the one last adopted\n"
            "  --json       print one JSON object\n",
    .options =
        (const struct option[]){
            {"flash", required_argument, NULL, 'f'},
            {"json", no_argument, NULL, 'j'},
            {0},
        },
    .operands = {"SOURCE"},
    .required = 1,
};

static bool cache_is_damaged(const StickReport *report)
{
    return report->damaged_blocks > 0 || report->damaged_rows > 0 || report->catalog_damaged;
}

static bool is_damaged(const StickReport *report)
{
    return report->journal_damaged_bytes > 0 || report->journal_missing || cache_is_damaged(report);
}

static void print_json(const char *folder, const StickReport *report)
{
    AUTO(json) json_object *object = json_object_new_object();
    json_put_text(object, "folder", folder);
    json_put_flag(object, "damaged", is_damaged(report));
    json_put_count(object, "pending_changes", report->pending_changes);
    json_put_count(object, "journal_damaged_bytes", report->journal_damaged_bytes);
    json_put_flag(object, "journal_missing", report->journal_missing);
    json_put_flag(object, "journal_outdated", report->journal_outdated);
    json_put_count(object, "blocks", report->blocks);
    json_put_count(object, "damaged_blocks", report->damaged_blocks);
    json_put_count(object, "rows", report->rows);
    json_put_count(object, "damaged_rows", report->damaged_rows);
    json_put_flag(object, "catalog_damaged", report->catalog_damaged);
    json_print(stdout, object);
}

static void print_text(const char *folder, const StickReport *report)
{
    cli_print("%s: %s", folder, is_damaged(report) ? "DAMAGED" : "intact");
    cli_print("  Journal   %s, %s damaged%s",
              format_count(report->pending_changes, "pending change").text,
              format_size(report->journal_damaged_bytes).text,
              report->journal_outdated ? "; outdated, so it is never replayed" : "");
    cli_print("  Segments  %s, %" PRIu64 " damaged", format_count(report->blocks, "block").text,
              report->damaged_blocks);
    cli_print("  Catalog   %s, %" PRIu64 " damaged%s", format_count(report->rows, "row").text,
              report->damaged_rows, report->catalog_damaged ? "; the database is corrupt" : "");

    if (report->pending_changes > 0 && !report->journal_outdated)
        cli_print("Mount with this stick to apply the pending changes, or export them with "
                  "'drowse recover'.");
    if (report->journal_damaged_bytes > 0)
        cli_print("Changes in the damaged part of the journal are lost. Consider another stick.");
    if (report->journal_missing)
        cli_print("The disk expects a journal that this stick does not have. Unless another stick "
                  "has it, the changes since the disk last woke are lost.");
    if (cache_is_damaged(report))
        cli_print("Damaged blocks and rows lose no data: they are read from the disk again.");
}

int command_check(int argc, char **argv)
{
    const char *stick_folder = NULL;
    bool as_json = false;
    for (int option; (option = cli_next_option(argc, argv, &syntax)) != -1;) {
        if (option == 'f')
            stick_folder = optarg;
        else
            as_json = true;
    }

    AUTO(offline) Offline offline = {0};
    int status = offline_open(&offline, argv[optind], stick_folder);
    if (status != STATUS_DONE)
        return status;
    const Placement *placement = &offline.placement;
    if (!placement->stick_folder)
        return cli_fail(
            "The stick of %s was not found. Plug it in, or name its folder with --flash.",
            placement->source);

    Error error;
    StickReport report = {0};
    if (tree_check(placement->source, placement->stick_folder, &report, &error) < 0)
        return cli_fail("%s", error.message);
    (as_json ? print_json : print_text)(placement->stick_folder, &report);
    return is_damaged(&report) ? STATUS_FAILED : STATUS_DONE;
}
