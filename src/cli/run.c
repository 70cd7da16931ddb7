/*
 * This process becomes the command, so the command's user, signals and exit status need no passing
 * on. The daemon watches the process, and keeps the disk awake until it ends.
 */
#include "client.h"

#include "drowse/text.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A daily chore then ends before the next is due. */
#define DEFAULT_WITHIN_MS (UINT64_C(12) * 3600 * 1000)
#define DEFAULT_PATH "/bin:/usr/bin"

/* As a shell gives them. */
enum {
    STATUS_CANNOT_EXECUTE = 126,
    STATUS_NOT_FOUND = 127,
};

static const Syntax syntax = {
    .help = "Usage: drowse run [MOUNT] [--within DURATION] -- COMMAND [ARGUMENT]...\n"
            "\n"
            "Waits until the disk is awake anyway, flushes, and runs COMMAND. The disk stays\n"
            "awake until COMMAND ends. The exit status is COMMAND's.\n"
            "\n"
            "  --within DURATION  wake the disk after this long; the default is 12h, and 0\n"
            "                     wakes it now\n",
    .options = (const struct option[]){{"within", required_argument, NULL, 'w'}, {0}},
    .takes_mount = true,
};

static int check_executable(const char *path)
{
    struct stat status;
    if (stat(path, &status) < 0 || access(path, X_OK) < 0)
        return last_error();
    return S_ISREG(status.st_mode) ? 0 : -EACCES;
}

/* Searches as execvp() does. That function would hand a file that is no program to a shell. */
static int find_program(const char *name, char **ret)
{
    if (strchr(name, '/')) {
        *ret = xstrdup(name);
        return check_executable(name);
    }
    const char *search_path = getenv("PATH");
    AUTO(memory) char *folders = xstrdup(search_path ? search_path : DEFAULT_PATH);
    int failure = -ENOENT;
    for (char *rest = folders, *folder; (folder = strsep(&rest, ":"));) {
        char *path = xasprintf("%s/%s", *folder ? folder : ".", name);
        int r = check_executable(path);
        if (r == 0) {
            *ret = path;
            return 0;
        }
        if (r == -EACCES && access(path, F_OK) == 0)
            failure = r;
        free(path);
    }
    return failure;
}

static int refuse_program(const char *name, int r)
{
    cli_note("Cannot run %s: %s.%s", name, strerror(-r),
             r == -ENOEXEC ? " A script must begin with a line such as #!/bin/sh." : "");
    return r == -ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_EXECUTE;
}

static int wait_for_disk(Client *client, uint64_t within_ms)
{
    AUTO(reply) Reply reply = {0};
    int status = client_send(client, &(Request){.kind = REQUEST_RUN, .within_ms = within_ms});
    while (status == STATUS_DONE && !reply.result) {
        status = client_receive(client, NEVER, &reply);
        /* Only on a terminal, since cron mails whatever a job prints. */
        if (json_flag(reply.item, "waiting") && isatty(STDERR_FILENO))
            cli_note("The disk sleeps. Waiting up to %s for it to wake; --within 0 wakes it now.",
                     format_duration(within_ms).text);
    }
    return status;
}

static int run(const char *mount, uint64_t within_ms, char **command)
{
    AUTO(client) Client client = CLIENT_INIT;
    int status = client_find(&client, mount);
    if (status != STATUS_DONE)
        return status;

    /* Looked for first, so that a typing mistake neither waits for hours nor wakes the disk. */
    AUTO(memory) char *program = NULL;
    int r = find_program(command[0], &program);
    if (r < 0)
        return refuse_program(command[0], r);
    if (wait_for_disk(&client, within_ms) != STATUS_DONE)
        return cli_fail("%s was not run.", command[0]);
    execv(program, command);
    return refuse_program(command[0], last_error());
}

/* The index of the first of these two words among the arguments, or `argc`. */
static int find_word(int argc, char **argv, const char *word, const char *other)
{
    int i = 1;
    while (i < argc && strcmp(argv[i], word) != 0 && strcmp(argv[i], other) != 0)
        i++;
    return i;
}

int command_run(int argc, char **argv)
{
    int dashes = find_word(argc, argv, "--", "--");
    bool asks_for_help = find_word(dashes, argv, "--help", "-h") < dashes;
    if (!asks_for_help && (dashes + 1 >= argc || !*argv[dashes + 1]))
        return cli_usage_error(argv[0], "run needs -- and then a command.");

    uint64_t within_ms = DEFAULT_WITHIN_MS;
    while (cli_next_option(dashes, argv, &syntax) != -1) {
        Error error;
        if (settings_parse_duration(optarg, &within_ms, &error) < 0)
            return cli_usage_error(argv[0], "--within: %s", error.message);
    }
    return run(cli_take_mount(dashes, argv, &syntax), within_ms, argv + dashes + 1);
}
