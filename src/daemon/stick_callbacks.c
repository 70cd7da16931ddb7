/* Lets host/ drive a tree, which it may not link with. */
#include "state.h"

static int attach(void *tree, const AttachRequest *request, Error *error)
{
    return tree_attach(tree, request, error);
}

static int eject(void *tree, Error *error)
{
    return tree_eject(tree, error);
}

static void removed(void *tree)
{
    tree_stick_removed(tree);
}

static int save_note(void *tree, const char *note, Error *error)
{
    return tree_set_stick_note(tree, note, error);
}

static StickState state(void *tree)
{
    TreeStatus status;
    tree_status(tree, &status);
    return status.stick;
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
