/* Pins: the paths that the user wants on the stick whatever else is. */
#include "internal.h"

void cache_take_pins(Tree *tree, Writer *pins)
{
    writer_cleanup(&own(tree)->pins);
    own(tree)->pins = *pins;
    *pins = (Writer){0};
}

const char *find_pin(const Writer *pins, const char *path)
{
    for (size_t at = 0; at < pins->size; at += strlen((char *)pins->data + at) + 1)
        if (strcmp((char *)pins->data + at, path) == 0)
            return (char *)pins->data + at;
    return NULL;
}

static int check_pin(Tree *tree, const char *path, const char *shown, Error *error)
{
    Node *node = NULL;
    int r = find_path(tree, path, &node);
    bool encrypted = node && node->inode.encrypted;
    node_release(tree, node);
    if (encrypted)
        return error_set(error, -EPERM, "Cannot pin %s. " ENCRYPTED_FOLDER_NOTE, shown);
    return r < 0 ? error_set(error, r, "Cannot pin %s: %s.", shown, strerror(-r)) : 0;
}

static int set_pin(Tree *tree, const char *path, bool pinned, Error *error)
{
    const char *present = find_pin(&own(tree)->pins, path), *shown = path[0] ? path : ".";
    if (!pinned && !present)
        return error_set(error, -ENOENT, "%s is not pinned. `drowse hoard --list` shows the pins.",
                         shown);
    if (pinned && present)
        return 0;
    int r = pinned ? check_pin(tree, path, shown, error) : 0;
    if (r < 0)
        return r;

    AUTO(writer) Writer pins = {0};
    for (size_t at = 0, size; at < own(tree)->pins.size; at += size) {
        const char *pin = (const char *)own(tree)->pins.data + at;
        size = strlen(pin) + 1;
        if (pin != present)
            put_raw(&pins, pin, size);
    }
    if (pinned)
        put_raw(&pins, path, strlen(path) + 1);

    DiskPass pass = wake_disk(tree, WAKE_COMMAND, "hoard");
    r = UNLOCKED(tree, has_pass(&pass), disk_store(&pass, PINS_FILE, &pins));
    pass_end(tree, &pass);
    if (r < 0)
        return error_set(error, r, "Cannot save the pins in the source: %s.", strerror(-r));
    cache_take_pins(tree, &pins);
    return 0;
}

int tree_pin(Tree *tree, const char *path, bool pinned, Error *error)
{
    TURN_FOR_SCOPE(tree);
    return set_pin(tree, path, pinned, error);
}

void tree_pins(Tree *tree, Writer *paths)
{
    LOCK_FOR_SCOPE(tree);
    put_raw(paths, own(tree)->pins.data, own(tree)->pins.size);
}
