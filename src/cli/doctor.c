#include "cli.h"

#include "drowse/doctor.h"
#include "drowse/text.h"

#include <json.h>
#include <stdlib.h>

static const Syntax syntax = {
    .help =
        "Usage: drowse doctor [SOURCE] [--flash DIR] [--config FILE] [--set SECTION.KEY=VALUE]...\n"
        "                     [--json]\n"
        "Says whether drowse can save energy on the disk under SOURCE, roughly how much, and\n"
        "what is in the way. SOURCE is your home unless given. Exits with 1 if it cannot.\n"
        "\n"
        "  --flash DIR     also try the stick that holds DIR, by writing a temporary file\n"
        "  --config FILE   read these settings instead of the default files\n"
        "  --set S.K=V     override one setting, such as disk.profile=laptop\n"
        "  --json          print one JSON object\n",
    .options = (const struct option[]){{"flash", required_argument, NULL, 'f'},
                                       {"config", required_argument, NULL, 'c'},
                                       {"set", required_argument, NULL, 's'},
                                       {"json", no_argument, NULL, 'j'},
                                       {0}},
    .operands = {"SOURCE"},
};

static const char *const bus_names[] = {
    [BUS_OTHER] = "other", [BUS_ATA] = "ata",   [BUS_SAS_SATA] = "ata",
    [BUS_USB] = "usb",     [BUS_SCSI] = "scsi",
};

static const char *const power_sentences[] = {
    [POWER_DOCKED] = "on AC; drowse saves once the charger is unplugged",
    [POWER_BATTERY] = "on battery",
    [POWER_CRITICAL] = "on a battery that is nearly empty",
    [POWER_MAINS] = "no battery; drowse saves all the time",
};

static double saving_watts(const Diagnosis *diagnosis, const DiskProfile *profile,
                           const Settings *settings)
{
    return doctor_saving_watts(profile, diagnosis->rotating_drives, settings);
}

static void print_estimate(const Diagnosis *diagnosis, const Settings *settings)
{
    const DiskProfile *model = &settings->disk.model;
    cli_print("This machine can save about %.1f W, net of the stick's %.2f W%s.",
              saving_watts(diagnosis, model, settings), settings->flash.idle_watts,
              diagnosis->obstacle_count > 0 ? ", if the obstacles are removed" : "");
    cli_print("That is modelled, not measured: disk.profile=%s, %d wake-ups an hour of %d s each.",
              model->name, DOCTOR_WAKEUPS_PER_HOUR, DOCTOR_AWAKE_S);
    cli_print("A recent 2.5 inch disk (laptop) gives %.1f W, a 3.5 inch disk (desktop) %.1f W.",
              saving_watts(diagnosis, &disk_profiles[PROFILE_LAPTOP], settings),
              saving_watts(diagnosis, &disk_profiles[PROFILE_DESKTOP], settings));
}

static void print_text(const Diagnosis *diagnosis, const Settings *settings)
{
    cli_print("source  %s", diagnosis->source);
    for (size_t i = 0; i < diagnosis->drives.count; i++) {
        const Drive *drive = &diagnosis->drives.items[i];
        cli_print("drive   /dev/%s, %s, bus %s", drive->name,
                  drive->rotates ? "rotating" : "not rotating", bus_names[drive->bus]);
    }
    cli_print("power   %s", power_sentences[diagnosis->power]);
    if (diagnosis->stick_bytes_per_s > 0)
        cli_print("stick   writes %s a second; a small save takes %s",
                  format_size(diagnosis->stick_bytes_per_s).text,
                  format_duration(diagnosis->stick_sync_ms).text);
    else
        cli_print("stick   not measured; --flash DIR tries one");

    for (size_t i = 0; i < diagnosis->obstacle_count; i++) {
        printf("\n");
        cli_print("Obstacle: %s", diagnosis->obstacles[i].problem);
        cli_print("  Remedy: %s", diagnosis->obstacles[i].remedy);
    }
    printf("\n");
    if (diagnosis->can_save)
        print_estimate(diagnosis, settings);
    else
        cli_print("As things stand, drowse can save nothing here.");
}

static void add_text(json_object *object, const char *key, const char *raw)
{
    AUTO(memory) char *text = text_escape(raw);
    json_object_object_add(object, key, json_object_new_string(text));
}

static void print_json(const Diagnosis *diagnosis, const Settings *settings)
{
    json_object *drives = json_object_new_array();
    for (size_t i = 0; i < diagnosis->drives.count; i++) {
        const Drive *drive = &diagnosis->drives.items[i];
        json_object *item = json_object_new_object();
        add_text(item, "name", drive->name);
        add_text(item, "bus", bus_names[drive->bus]);
        json_object_object_add(item, "rotates", json_object_new_boolean(drive->rotates));
        json_object_array_add(drives, item);
    }
    json_object *obstacles = json_object_new_array();
    for (size_t i = 0; i < diagnosis->obstacle_count; i++) {
        const Obstacle *obstacle = &diagnosis->obstacles[i];
        json_object *item = json_object_new_object();
        add_text(item, "id", obstacle->id);
        json_object_object_add(item, "fatal", json_object_new_boolean(obstacle->fatal));
        add_text(item, "problem", obstacle->problem);
        add_text(item, "remedy", obstacle->remedy);
        json_object_array_add(obstacles, item);
    }

    double watts =
        diagnosis->can_save ? saving_watts(diagnosis, &settings->disk.model, settings) : 0;
    json_object *root = json_object_new_object();
    add_text(root, "source", diagnosis->source);
    json_object_object_add(root, "can_save", json_object_new_boolean(diagnosis->can_save));
    json_object_object_add(root, "modelled_saving_watts", json_object_new_double(watts));
    add_text(root, "profile", settings->disk.model.name);
    json_object_object_add(root, "drives", drives);
    json_object_object_add(root, "stick_bytes_per_s",
                           json_object_new_uint64(diagnosis->stick_bytes_per_s));
    json_object_object_add(root, "stick_sync_ms", json_object_new_uint64(diagnosis->stick_sync_ms));
    json_object_object_add(root, "obstacles", obstacles);
    puts(json_object_to_json_string_ext(root, JSON_C_TO_STRING_NOSLASHESCAPE));
    json_object_put(root);
}

int command_doctor(int argc, char **argv)
{
    const char *stick = NULL, *config = NULL;
    AUTO(memory) char **assignments = xcalloc((size_t)argc, sizeof(char *));
    size_t assignment_count = 0;
    bool json = false;
    for (int option; (option = cli_next_option(argc, argv, &syntax)) != -1;) {
        if (option == 'f')
            stick = optarg;
        else if (option == 'c')
            config = optarg;
        else if (option == 's')
            assignments[assignment_count++] = optarg;
        else
            json = true;
    }
    const char *source = optind < argc ? argv[optind] : getenv("HOME");
    if (!source)
        return cli_usage_error(argv[0], "doctor needs SOURCE, since HOME is not set.");

    Settings settings;
    int status = cli_load_settings(argv[0], config, assignments, assignment_count, &settings);
    if (status != STATUS_DONE)
        return status;

    AUTO(diagnosis) Diagnosis diagnosis = {0};
    Error error;
    if (doctor_examine(source, stick, &settings, &diagnosis, &error) < 0)
        return cli_fail("%s", error.message);
    (json ? print_json : print_text)(&diagnosis, &settings);
    return diagnosis.can_save ? STATUS_DONE : STATUS_FAILED;
}
