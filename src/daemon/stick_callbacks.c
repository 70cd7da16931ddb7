/* Lets host/ drive a volume, which it may not link with. */
#include "state.h"

static int attach(void *tree, const AttachRequest *request, Error *error)
{
    return volume_attach(tree, request, error);
}

static int eject(void *tree, Error *error)
{
    return volume_eject(tree, error);
}

static void removed(void *tree)
{
    volume_stick_removed(tree);
}

static int save_note(void *tree, const char *note, Error *error)
{
    return volume_set_stick_note(tree, note, error);
}

static FlashState state(void *tree)
{
    VolumeStatus status;
    volume_status(tree, &status);
    return status.flash;
}

StickCallbacks stick_callbacks(Tree *tree)
{
    return (StickCallbacks){
        .context = tree,
        .attach = attach,
        .eject = eject,
        .removed = removed,
        .save_note = save_note,
        .state = state,
    };
}
