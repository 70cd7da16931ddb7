/* The table of commands, and the overall --help. Each command is in a file of its name. */
#include "cli.h"

#include "drowse/daemon.h"

#include <string.h>

typedef struct Command {
    const char *name;
    int (*run)(int argc, char **argv);
    const char *operands;
    const char *summary;
} Command;

static const Command commands[] = {
    {"mount", command_mount, "SOURCE [MOUNTPOINT]", "mount a folder, over itself by default"},
    {"unmount", command_unmount, "[MOUNT]", "flush, release the stick and unmount"},
    {"reload", command_reload, "[MOUNT]", "take up an upgrade or new settings, and stay mounted"},
    {"status", command_status, "[MOUNT]", "show the state; never wakes the disk"},
    {"flush", command_flush, "[MOUNT]", "write pending changes to the disk"},
    {"sleep", command_sleep, "[MOUNT]", "spin the disk down now"},
    {"run", command_run, "[MOUNT] -- COMMAND", "run a chore when the disk is awake anyway"},
    {"adopt", command_adopt, "[MOUNT] DIR|DEVICE", "claim space on a stick and start using it"},
    {"eject", command_eject, "[MOUNT]", "flush and release the stick"},
    {"hoard", command_hoard, "[MOUNT]", "fill the stick, or show what is on it"},
    {"why", command_why, "[MOUNT]", "list what woke the disk, with remedies"},
    {"report", command_report, "[MOUNT]", "write a page of sleep, wake-ups and savings"},
    {"record", command_record, "[MOUNT] FILE", "capture the workload as a trace"},
    {"simulate", command_simulate, "TRACE", "replay a trace against the policies"},
    {"check", command_check, "SOURCE", "verify a stick"},
    {"recover", command_recover, "SOURCE", "export a stick's pending changes"},
    {"doctor", command_doctor, "[SOURCE]", "say whether and what this machine can save"},
};

static void print_help(FILE *out)
{
    fputs("Usage: drowse COMMAND [ARGUMENT]...\n"
          "\n"
          "Lets a hard disk sleep by serving one of its folders from a USB stick.\n"
          "\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-8s %-19s %s\n", commands[i].name, commands[i].operands,
                commands[i].summary);
    fputs("\n"
          "MOUNT is any path in a mount. If you have only one, leave it out.\n"
          "'drowse COMMAND --help' lists a command's options, and 'drowse --version' prints\n"
          "the version. To begin:\n"
          "\n"
          "  drowse mount /data --flash /media/STICK/drowse\n",
          out);
}

/* How many insertions, deletions and replacements turn `word` into the command's name. */
static size_t distance(const char *word, const char *name)
{
    size_t row[16], length = MIN(strlen(name), COUNT_OF(row) - 1);
    for (size_t j = 0; j <= length; j++)
        row[j] = j;
    for (; *word; word++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            size_t replaced = diagonal + (*word != name[j - 1]);
            diagonal = row[j];
            row[j] = MIN(replaced, MIN(row[j], row[j - 1]) + 1);
        }
    }
    return row[length];
}

static int refuse_command(const char *word)
{
    const char *nearest = NULL;
    size_t least = 2;
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        size_t edits = distance(word, commands[i].name);
        /*
         * Of two that are equally near the later wins, so that "umount" leads to "unmount" and not
         * to "mount".
         */
        if (edits <= least && edits < strlen(word)) {
            least = edits;
            nearest = commands[i].name;
        }
    }
    if (nearest)
        return cli_usage_error("", "There is no command '%s'. Did you mean '%s'?", word, nearest);
    return cli_usage_error("", "There is no command '%s'.", word);
}

static int run_command(int argc, char **argv)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (strcasecmp(argv[0], commands[i].name) == 0) {
            argv[0] = (char *)commands[i].name;
            return commands[i].run(argc, argv);
        }
    return refuse_command(argv[0]);
}

static int run(int argc, char **argv)
{
    if (argc < 2) {
        print_help(stderr);
        return STATUS_USAGE;
    }
    if (strcmp(argv[1], "--version") == 0 || strcmp(argv[1], "-V") == 0) {
        puts("drowse " DROWSE_VERSION);
        return STATUS_DONE;
    }
    if (strcmp(argv[1], PREPARE_RELOAD) == 0)
        return command_prepare_reload();
    if (strcmp(argv[1], "--list-settings") == 0) { /* for shell completion */
        for (size_t i = 0; settings_name(i); i++)
            puts(settings_name(i));
        return STATUS_DONE;
    }
    if (strcmp(argv[1], "--help") != 0 && strcmp(argv[1], "-h") != 0 &&
        strcmp(argv[1], "help") != 0)
        return run_command(argc - 1, argv + 1);
    if (argc > 2)
        return run_command(2, (char *[]){argv[2], "--help", NULL});
    print_help(stdout);
    return STATUS_DONE;
}

int main(int argc, char **argv)
{
    int status = run(argc, argv);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == STATUS_DONE)
        return cli_fail("Cannot write the output: %m.");
    return status;
}
