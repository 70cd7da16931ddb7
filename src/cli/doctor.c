#include "client.h"

#include "drowse/disk.h"
#include "drowse/doctor.h"
#include "drowse/text.h"

#include <stdlib.h>
#include <unistd.h>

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

static const char *const form_names[] = {
    [DISK_FORM_UNKNOWN] = "",
    [DISK_FORM_SMALL] = ", 2.5 inch",
    [DISK_FORM_LARGE] = ", 3.5 inch",
};

static const char *const stick_sleep_sentences[] = {
    [STICK_SLEEP_ASSUMED] = "assumed to be one that can be suspended when idle",
    [STICK_SLEEP_POSSIBLE] = "will be suspended when idle, if it passes a trial when it is adopted",
    [STICK_SLEEP_ENABLED] = "suspended when idle",
    [STICK_SLEEP_NEVER] = "stays powered when idle",
};

static void print_estimate(const Diagnosis *diagnosis)
{
    cli_print("This machine can save about %.1f W, net of the stick's %.2f W%s.",
              diagnosis->saving_watts, diagnosis->stick_watts,
              diagnosis->obstacle_count > 0 ? ", if the obstacles are removed" : "");
    cli_print("That is modelled, not measured: disk.profile=%s, %d wake-ups an hour of %d s each.",
              diagnosis->model.name, DOCTOR_WAKEUPS_PER_HOUR, DOCTOR_AWAKE_S);
    cli_print("A recent 2.5 inch disk (laptop) gives %.1f W, a 3.5 inch disk (desktop) %.1f W.",
              doctor_saving_watts(diagnosis, &disk_profiles[PROFILE_LAPTOP]),
              doctor_saving_watts(diagnosis, &disk_profiles[PROFILE_DESKTOP]));
}

static void print_drives(const Diagnosis *diagnosis)
{
    for (size_t i = 0; i < diagnosis->drives.count; i++) {
        const Drive *drive = &diagnosis->drives.items[i];
        AUTO(memory) char *speed = drive->rpm ? xasprintf(" at %u rpm", drive->rpm) : xstrdup("");
        cli_print("drive   /dev/%s, %s%s%s, bus %s", drive->name,
                  drive->rotates ? "rotating" : "not rotating", speed, form_names[drive->form],
                  bus_names[drive->bus]);
    }
    if (diagnosis->rotating_drives == 0)
        return;

    const DiskProfile *model = &diagnosis->model;
    if (diagnosis->traits.spinup_ms > 0)
        cli_print("start   measured: %s", format_duration(diagnosis->traits.spinup_ms).text);
    else
        cli_print("start   assumed: %s, until a mount has timed one",
                  format_duration(model->spinup_ms).text);
    cli_print("draw    assumed: %.2f W idle, %.2f W in standby. %s.", model->idle_watts,
              model->standby_watts, model->description);
}

static void print_stick(const Diagnosis *diagnosis)
{
    if (diagnosis->stick_bytes_per_s > 0)
        cli_print("stick   writes %s a second; a small save takes %s",
                  format_size(diagnosis->stick_bytes_per_s).text,
                  format_duration(diagnosis->stick_sync_ms).text);
    else
        cli_print("stick   speed not measured; --flash DIR tries one");
    cli_print("        %s", stick_sleep_sentences[diagnosis->stick_sleep]);
    if (diagnosis->stick_gets_no_flushes)
        cli_print(
            "        reports no write cache, so the kernel trusts it to keep each write at once");
}

static void print_text(const Diagnosis *diagnosis)
{
    cli_print("source  %s, on %s", diagnosis->source, diagnosis->file_system);
    print_drives(diagnosis);
    cli_print("power   %s", power_sentences[diagnosis->power]);
    print_stick(diagnosis);

    for (size_t i = 0; i < diagnosis->obstacle_count; i++) {
        printf("\n");
        cli_print("Obstacle: %s", diagnosis->obstacles[i].problem);
        cli_print("  Remedy: %s", diagnosis->obstacles[i].remedy);
    }
    printf("\n");
    if (diagnosis->can_save)
        print_estimate(diagnosis);
    else
        cli_print("As things stand, drowse can save nothing here.");
}

static void put_drives(json_object *array, const Drives *drives)
{
    for (size_t at = 0; at < drives->count; at++) {
        const Drive *drive = &drives->items[at];
        json_object *item = json_object_new_object();
        json_put_text(item, "name", drive->name);
        json_put_text(item, "bus", bus_names[drive->bus]);
        json_put_flag(item, "rotates", drive->rotates);
        json_put_count(item, "rpm", drive->rpm);
        json_object_array_add(array, item);
    }
}

static void print_json(const Diagnosis *diagnosis)
{
    AUTO(json) json_object *root = json_object_new_object();
    json_put_text(root, "source", diagnosis->source);
    json_put_flag(root, "can_save", diagnosis->can_save);
    json_put_real(root, "modelled_saving_watts", diagnosis->saving_watts);
    json_put_real(root, "modelled_against_timer", diagnosis->against_timer);
    json_put_text(root, "profile", diagnosis->model.name);
    json_put_count(root, "measured_spinup_ms", diagnosis->traits.spinup_ms);
    put_drives(json_put_array(root, "drives"), &diagnosis->drives);
    json_put_count(root, "stick_bytes_per_s", diagnosis->stick_bytes_per_s);
    json_put_count(root, "stick_sync_ms", diagnosis->stick_sync_ms);
    json_put_real(root, "stick_idle_watts", diagnosis->stick_watts);

    json_object *obstacles = json_put_array(root, "obstacles");
    for (size_t i = 0; i < diagnosis->obstacle_count; i++) {
        const Obstacle *obstacle = &diagnosis->obstacles[i];
        json_object *item = json_object_new_object();
        json_put_text(item, "id", obstacle->id);
        json_put_flag(item, "fatal", obstacle->fatal);
        json_put_text(item, "problem", obstacle->problem);
        json_put_text(item, "remedy", obstacle->remedy);
        json_object_array_add(obstacles, item);
    }
    json_print(stdout, root);
}

/* Leaves `facts` alone unless `path` is in a mount that takes commands from the caller. */
static void ask_daemon(const char *path, MountFacts *facts)
{
    AUTO(client) Client client = CLIENT_INIT;
    AUTO(memory) char *resolved = NULL;
    mounts_read(&client.mounts);
    mounts_follow(&client.mounts, path, NULL, &resolved);
    const Mount *holder = mounts_covering(&client.mounts, resolved);
    while ((client.mount = client_next_mount(&client, client.mount)))
        if ((holder && holder->file_system == client.mount->file_system) ||
            path_below(resolved, client.mount->source))
            break;

    AUTO(json) json_object *state = NULL;
    if (!client.mount ||
        client_call(&client, &(Request){.kind = REQUEST_STATUS}, NULL, &state) != STATUS_DONE)
        return;
    facts->spinup_ms = json_count(state, "disk.measured_spinup_ms");
    facts->has_encrypted_folders = json_flag(state, "disk.encrypted_folders");
    facts->stick_device = device_number(json_text(state, "flash.device"));
    facts->stick_is_fixed = json_flag(state, "flash.fixed");
    facts->suspension.enabled = json_flag(state, "flash.autosuspend");
    error_format(&facts->suspension.problem, "%s", json_text(state, "flash.autosuspend_problem"));
}

/* What the source's file system keeps drowse from doing is known to disk/, and not to host/. */
static void add_source_obstacles(Diagnosis *diagnosis)
{
    const char *write_through = source_type_named(diagnosis->file_system)->write_through;
    if (write_through)
        add_worded_obstacle(diagnosis, "write-through", write_through);
    if (diagnosis->has_encrypted_folders)
        add_worded_obstacle(diagnosis, "encrypted", ENCRYPTED_FOLDER_NOTE);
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

    Examination examination = {.source = source, .stick = stick, .settings = &settings};
    ask_daemon(source, &examination.mount);
    AUTO(diagnosis) Diagnosis diagnosis = {0};
    Error error;
    if (doctor_examine(&examination, &diagnosis, &error) < 0)
        return cli_fail("%s", error.message);
    add_source_obstacles(&diagnosis);
    (json ? print_json : print_text)(&diagnosis);
    return diagnosis.can_save ? STATUS_DONE : STATUS_FAILED;
}
