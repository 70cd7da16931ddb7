#include "offline.h"

#include "drowse/mounts.h"

#include <unistd.h>

/* The stick is looked for as the daemon does it, but these callbacks only note where it is. */

static int note_folder(void *context, const AttachRequest *request, Error *error)
{
    Offline *offline = context;
    AUTO(memory) char *ours = path_join(request->folder, offline->name);
    if (access(ours, F_OK) < 0)
        return error_set(error, -ENOENT, "%s does not hold this source's files.", request->folder);
    offline->placement.stick_folder = xstrdup(request->folder);
    return 0;
}

static int keep_note(void *context, const char *note, Error *error)
{
    (void)context, (void)note, (void)error;
    return 0;
}

static void ignore_removal(void *context)
{
    (void)context;
}

static StickState found_state(void *context)
{
    const Offline *offline = context;
    return offline->placement.stick_folder ? STICK_READY : STICK_ABSENT;
}

static int find_stick(Offline *offline, const char *note, Error *error)
{
    StickSearch search = {.source = offline->placement.source, .name = offline->name, .note = note};
    StickCallbacks callbacks = {
        .context = offline,
        .attach = note_folder,
        .removed = ignore_removal,
        .save_note = keep_note,
        .state = found_state,
    };
    return sticks_open(&search, &callbacks, &offline->sticks, error);
}

int offline_open(Offline *offline, const char *source, const char *stick_folder)
{
    Error error;
    AUTO(memory) char *note = NULL;
    /* tree_identify() comes first, since later steps would create .drowse in a mistyped folder. */
    if (placement_prepare_unmounted(&offline->placement, source, stick_folder, &error) < 0 ||
        tree_identify(offline->placement.source, offline->name, &note, &error) < 0 ||
        (!stick_folder && find_stick(offline, note, &error) < 0))
        return cli_fail("%s", error.message);
    return STATUS_DONE;
}

void offline_cleanup(Offline *offline)
{
    sticks_free(offline->sticks);
    placement_cleanup(&offline->placement);
}
