#include "output/figures.h"
#include "trace_file.h"

#include "drowse/trace.h"

#include <signal.h>
#include <sodium.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <unistd.h>

#define RECHECK_S 5

static const Syntax syntax = {
    .help = "Usage: drowse record [MOUNT] FILE [--duration TIME] [--hash-names]\n"
            "\n"
            "Writes the mount's workload to FILE, for 'drowse simulate'. Stops at Ctrl-C or\n"
            "SIGTERM. Never wakes the disk: a FILE on it is written when the disk is awake.\n"
            "\n"
            "  --duration TIME  stop after this long, such as 15min\n"
            "  --hash-names     replace file names with keyed hashes\n",
    .options =
        (const struct option[]){
            {"duration", required_argument, NULL, 'd'},
            {"hash-names", no_argument, NULL, 'H'},
            {0},
        },
    .operands = {"FILE"},
    .required = 1,
    .takes_mount = true,
};

typedef struct Recording {
    uint64_t duration_ms;
    bool hash_names;
    sigset_t stop_signals;
    Client client;
    TraceFile file;
    TraceWriter *writer;
    uint64_t events;
    uint64_t heard_until_ms; /* by the daemon's clock, as the events are */
} Recording;

static void recording_cleanup(Recording *recording)
{
    trace_file_cleanup(&recording->file);
    client_cleanup(&recording->client);
}

static int write_batch(Recording *recording, json_object *item)
{
    const char *hex = json_text(item, "events");
    size_t size = strlen(hex) / 2;
    AUTO(memory) uint8_t *bytes = xmalloc(size);
    Reader events = {.data = bytes};
    events.failed = sodium_hex2bin(bytes, size, hex, 2 * size, NULL, &events.left, NULL) < 0;

    for (Event event; event_decode(&events, &event);) {
        if (recording->file.id != 0 && event.file.id == recording->file.id)
            continue;
        trace_write(recording->writer, &event, &recording->file.held);
        recording->events++;
    }
    if (events.failed)
        return cli_fail("The daemon sent events that this drowse cannot read.");
    recording->heard_until_ms = json_count(item, "now_ms");
    return trace_file_advance(&recording->file, json_flag(item, "asleep"));
}

/* Takes a signal that has arrived, or arrives within the time. */
static bool take_stop_signal(const Recording *recording, time_t seconds)
{
    return sigtimedwait(&recording->stop_signals, NULL, &(struct timespec){.tv_sec = seconds}) > 0;
}

static int capture(Recording *recording, Reply *reply)
{
    Client *client = &recording->client;
    AUTO(fd) int signal_fd = signalfd(-1, &recording->stop_signals, SFD_CLOEXEC);
    uint64_t start_ms = clock_now_ms();
    bool is_ending = false;
    int status = STATUS_DONE;
    while (status == STATUS_DONE && !reply->result) {
        status = write_batch(recording, reply->item);
        uint64_t left_ms =
            recording->duration_ms - MIN(recording->duration_ms, clock_now_ms() - start_ms);
        if (!is_ending && (left_ms == 0 || !channel_wait(&client->channel, signal_fd, left_ms))) {
            /* The daemon answers this with what it still holds, and then the result. */
            shutdown(client->channel.fd, SHUT_WR);
            take_stop_signal(recording, 0);
            is_ending = true;
        }
        if (status == STATUS_DONE)
            status = client_receive(client, NEVER, reply);
    }
    return status;
}

static bool is_still_mounted(const Mount *mount)
{
    AUTO(mounts) Mounts mounts = {0};
    const Mount *now = mounts_read(&mounts) ? mounts_by_id(&mounts, mount->id) : NULL;
    return now && now->file_system == mount->file_system;
}

static void wait_until_writing_is_free(Recording *recording)
{
    Client *client = &recording->client;
    for (bool said = false; recording->file.place != TRACE_ELSEWHERE; said = true) {
        AUTO(json) json_object *status = NULL;
        if (!is_still_mounted(client->mount) ||
            client_call(client, &(Request){.kind = REQUEST_STATUS}, NULL, &status) != STATUS_DONE ||
            !trace_file_would_wake(&recording->file, status))
            return;
        if (!said)
            cli_note("Writing %s would wake the disk, so it waits for the next wake-up. Press "
                     "Ctrl-C to write it now.",
                     recording->file.path);
        if (take_stop_signal(recording, RECHECK_S))
            return;
    }
}

static int record(Recording *recording, const char *path)
{
    Client *client = &recording->client;
    AUTO(json) json_object *state = NULL;
    AUTO(reply) Reply reply = {0};
    /* The file is opened last, so that a refusal leaves an earlier trace as it is. */
    int status = client_call(client, &(Request){.kind = REQUEST_STATUS}, NULL, &state);
    if (status != STATUS_DONE ||
        (status = client_send(client, &(Request){.kind = REQUEST_RECORD})) != STATUS_DONE ||
        (status = client_receive(client, NEVER, &reply)) != STATUS_DONE ||
        (status = trace_file_open(&recording->file, client, state, path)) != STATUS_DONE)
        return status;

    sigprocmask(SIG_BLOCK, &recording->stop_signals, NULL);
    recording->writer = trace_writer_new(json_count(reply.item, "started_ms"),
                                         recording->hash_names, &recording->file.held);
    cli_note("Recording %s to %s.", client->mount->target, recording->file.path);
    status = capture(recording, &reply);
    channel_cleanup(&client->channel);
    trace_writer_finish(recording->writer, recording->heard_until_ms, &recording->file.held);

    /* The trace is written even after a failure: what was captured up to then is valid. */
    wait_until_writing_is_free(recording);
    if (trace_file_flush(&recording->file) != STATUS_DONE)
        return STATUS_FAILED;
    cli_note("Wrote %s to %s.", format_count(recording->events, "event").text,
             recording->file.path);
    return status;
}

int command_record(int argc, char **argv)
{
    AUTO(recording) Recording recording = {.duration_ms = NEVER, .client = CLIENT_INIT};
    for (int option; (option = cli_next_option(argc, argv, &syntax)) != -1;) {
        Error error;
        if (option == 'H')
            recording.hash_names = true;
        else if (settings_parse_duration(optarg, &recording.duration_ms, &error) < 0)
            return cli_usage_error(argv[0], "--duration: %s", error.message);
    }
    sigemptyset(&recording.stop_signals);
    sigaddset(&recording.stop_signals, SIGINT);
    sigaddset(&recording.stop_signals, SIGTERM);
    sigaddset(&recording.stop_signals, SIGHUP);

    int status = client_find(&recording.client, cli_take_mount(argc, argv, &syntax));
    return status != STATUS_DONE ? status : record(&recording, argv[optind]);
}
