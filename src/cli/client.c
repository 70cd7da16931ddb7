#include "client.h"
#include "output/wakeups.h"

#include "drowse/text.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A new mount shows in the table a moment before its daemon listens. */
#define CONNECT_TRIES 20
#define CONNECT_RETRY_MS 100
#define SEND_TIMEOUT_MS 10000
/* For requests that never wait for the disk. */
#define PROMPT_TIMEOUT_MS 30000

void client_cleanup(Client *client)
{
    mounts_cleanup(&client->mounts);
    channel_cleanup(&client->channel);
    client->mount = NULL;
}

void reply_cleanup(Reply *reply)
{
    json_object_put(reply->message);
    *reply = (Reply){0};
}

static int refuse_path(const Mounts *mounts, const char *path)
{
    for (size_t i = 0; i < mounts->count; i++)
        if (mount_is_drowse(&mounts->items[i]) && path_below(path, mounts->items[i].source))
            return cli_fail("%s is not in a drowse mount, but in the source of the one at %s. Name "
                            "that instead.",
                            path, mounts->items[i].target);
    return cli_fail("%s is not in a drowse mount. 'drowse status' lists the mounts.", path);
}

static bool is_ours(const Mount *mount)
{
    return mount && mount_is_drowse(mount) && (geteuid() == 0 || mount->owner == geteuid());
}

const Mount *client_next_mount(const Client *client, const Mount *previous)
{
    const Mounts *mounts = &client->mounts;
    for (size_t i = previous ? (size_t)(previous - mounts->items) + 1 : 0; i < mounts->count; i++)
        if (is_ours(&mounts->items[i]) && mounts_is_first_view(mounts, &mounts->items[i]))
            return &mounts->items[i];
    return NULL;
}

void client_note_no_mounts(const Client *client)
{
    for (size_t i = 0; i < client->mounts.count; i++)
        if (mount_is_drowse(&client->mounts.items[i])) {
            cli_note("You have no drowse mounts. The one at %s takes commands only from its owner "
                     "and root: try sudo.",
                     client->mounts.items[i].target);
            return;
        }
    cli_note("You have no drowse mounts. 'drowse mount SOURCE' makes one.");
}

/* The caller's mount that shows `path`, or whose source has it. NULL if there is none. */
static const Mount *own_mount_holding(const Client *client, const char *path)
{
    /* By name first, since a look-up in a source could wake its disk. */
    for (const Mount *mount = NULL; (mount = client_next_mount(client, mount));)
        if (path_below(path, mount->source))
            return mount;

    AUTO(memory) char *resolved = NULL;
    mounts_follow(&client->mounts, path, NULL, &resolved);
    const Mount *holder = mounts_covering(&client->mounts, resolved);
    return is_ours(holder) ? holder : NULL;
}

static int refuse_to_guess(const Client *client)
{
    cli_note("You have several mounts. Name one after the command:");
    for (const Mount *mount = NULL; (mount = client_next_mount(client, mount));) {
        AUTO(memory) char *target = text_escape(mount->target);
        fprintf(stderr, "  %s\n", target);
    }
    return STATUS_USAGE;
}

int client_guess(Client *client, const char *hint)
{
    Error error;
    if (mounts_load(&client->mounts, &error) < 0)
        return cli_fail("%s", error.message);

    const Mount *first = client_next_mount(client, NULL);
    if (!first) {
        client_note_no_mounts(client);
        return STATUS_FAILED;
    }
    AUTO(memory) char *here = getcwd(NULL, 0);
    client->mount = client_next_mount(client, first) ? NULL : first;
    if (!client->mount && hint)
        client->mount = own_mount_holding(client, hint);
    if (!client->mount && here)
        client->mount = own_mount_holding(client, here);
    return client->mount ? STATUS_DONE : refuse_to_guess(client);
}

int client_find(Client *client, const char *path)
{
    if (!path)
        return client_guess(client, NULL);

    Error error;
    if (mounts_load(&client->mounts, &error) < 0)
        return cli_fail("%s", error.message);

    AUTO(memory) char *resolved = NULL;
    int r = mounts_follow(&client->mounts, path, NULL, &resolved);
    client->mount = mounts_covering(&client->mounts, resolved);
    /* Any other failure means a dead mount or another user's, which client_send() explains. */
    if (r == -ENOENT || r == -ENOTDIR || r == -ELOOP)
        return cli_fail("Cannot find %s: %s. Name any path in a drowse mount.", path, strerror(-r));
    if (!client->mount || !mount_is_drowse(client->mount))
        return refuse_path(&client->mounts, resolved);
    return STATUS_DONE;
}

static int connect_to_daemon(Client *client)
{
    const Mount *mount = client->mount;
    channel_cleanup(&client->channel);
    for (int tries = 0; tries < CONNECT_TRIES; tries++) {
        int fd = control_connect(mount, &client->daemon_pid);
        if (fd >= 0) {
            client->channel.fd = fd;
            return STATUS_DONE;
        }
        if (fd != -ECONNREFUSED)
            return cli_fail("Cannot look for the daemon of %s: %s.", mount->target, strerror(-fd));
        if (mount_is_dead(mount))
            return cli_fail("The daemon of %s has died. Run 'drowse mount' again to take the mount "
                            "over and recover its pending changes.",
                            mount->target);
        usleep(CONNECT_RETRY_MS * 1000);
    }
    return cli_fail("The daemon of %s cannot be reached. It may be stopping, or be in another "
                    "network namespace.",
                    mount->target);
}

int client_send(Client *client, const Request *request)
{
    int status = connect_to_daemon(client);
    if (status != STATUS_DONE)
        return status;

    AUTO(json) json_object *message = request_to_json(request);
    int r = channel_send(&client->channel, message, SEND_TIMEOUT_MS);
    if (r == -EMSGSIZE)
        return cli_fail(REQUEST_TOO_LONG " Split it into several commands.");
    /* A daemon that refuses us hangs up at once, and its reason is waiting to be read. */
    if (r < 0 && r != -EPIPE && r != -ECONNRESET)
        return cli_fail("Cannot talk to the daemon of %s: %s.", client->mount->target,
                        strerror(-r));
    return STATUS_DONE;
}

int client_receive(Client *client, uint64_t timeout_ms, Reply *reply)
{
    const char *target = client->mount->target;
    Reader line;
    reply_cleanup(reply);
    int r = channel_receive(&client->channel, timeout_ms, &line);
    if (r == -ETIMEDOUT)
        return cli_fail("The daemon of %s (process %d) does not answer. Is it stopped?", target,
                        client->daemon_pid);
    if (r < 0)
        return cli_fail("The daemon of %s went away before it had finished. See its log.", target);

    reply->message = json_parse_object(line.data, line.left);
    reply->item = json_member(reply->message, "item");
    reply->result = json_member(reply->message, "result");
    if (reply->item || reply->result)
        return STATUS_DONE;
    if (json_member(reply->message, "error"))
        return cli_fail("%s", json_text(reply->message, "error"));
    return cli_fail("The daemon of %s sent something that this drowse cannot read.", target);
}

int client_call(Client *client, const Request *request, json_object *items, json_object **result)
{
    bool is_prompt = request->kind == REQUEST_STATUS || request->kind == REQUEST_WAKEUPS;
    AUTO(reply) Reply reply = {0};
    int status = client_send(client, request);
    while (status == STATUS_DONE && !reply.result) {
        status = client_receive(client, is_prompt ? PROMPT_TIMEOUT_MS : NEVER, &reply);
        if (reply.item && items)
            json_object_array_add(items, json_object_get(reply.item));
    }
    if (status == STATUS_DONE && result)
        *result = json_object_get(reply.result);
    return status;
}

int client_fetch_history(const char *path, json_object **history)
{
    AUTO(client) Client client = CLIENT_INIT;
    AUTO(json) json_object *wakeups = json_object_new_array();
    int status = client_find(&client, path);
    if (status == STATUS_DONE)
        status = client_call(&client, &(Request){.kind = REQUEST_WAKEUPS}, wakeups, history);
    if (status != STATUS_DONE)
        return status;
    json_object_object_add(*history, "wakeups", json_object_get(wakeups));
    wakeups_explain(*history);
    return STATUS_DONE;
}

int client_run_plain_command(int argc, char **argv, const char *help, RequestKind kind)
{
    Syntax syntax = {.help = help, .takes_mount = true};
    cli_next_option(argc, argv, &syntax);
    AUTO(client) Client client = CLIENT_INIT;
    int status = client_find(&client, cli_take_mount(argc, argv, &syntax));
    return status != STATUS_DONE ? status
                                 : client_call(&client, &(Request){.kind = kind}, NULL, NULL);
}
