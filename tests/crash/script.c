#include "script.h"

#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#define PLAIN "plain"
#define FIRST_CHANGES 24

typedef struct Author {
    uint64_t random;
    Snapshot now;
} Author;

static uint64_t draw(Author *author, uint64_t bound)
{
    return random_below(&author->random, bound);
}

/* Any node but the root if `type` is 0. The root if there is none. */
static const Item *pick(Author *author, uint32_t type)
{
    for (int attempt = 0; attempt < 50; attempt++) {
        const Item *item = &author->now.items[draw(author, author->now.count)];
        if (type ? (item->inode.attr.mode & S_IFMT) == type : item->path[0] != '\0')
            return item;
    }
    return &author->now.items[0];
}

/* There are few names, so that they are used again. */
static char *pick_name(Author *author)
{
    const Item *folder = pick(author, S_IFDIR);
    return xasprintf("%s/%c", folder->path, (char)('a' + draw(author, 5)));
}

static void give_data(Author *author, Action *action, size_t size)
{
    action->data = buffer_new(NULL, size);
    for (size_t i = 0; i < size; i++)
        action->data->data[i] = (uint8_t)(1 + draw(author, 255));
    action->change.data = action->data->data;
    action->change.length = size;
}

static Action invent_write(Author *author, bool overwrite)
{
    const Item *file = pick(author, S_IFREG);
    uint64_t size = file->inode.attr.size;
    Action action = {.change.kind = CHANGE_WRITE, .path = xstrdup(file->path)};
    action.change.offset = draw(author, overwrite ? size + 1 : size + 3000);
    uint64_t length = 1 + draw(author, 9000);
    give_data(author, &action, overwrite ? MIN(length, size - action.change.offset) : length);
    return action;
}

static Action invent_creation(Author *author, uint32_t type)
{
    Action action = {.change.kind = CHANGE_CREATE, .path = pick_name(author)};
    action.change.attr = (Attr){.mode = type | 0750, .uid = geteuid(), .gid = getegid()};
    action.change.target = type == S_IFLNK ? "../target" : NULL;
    return action;
}

static Action invent_attributes(Author *author)
{
    static const uint32_t kinds[] = {SET_MODE, SET_MTIME, SET_UID | SET_GID, SET_SIZE, SET_SIZE};
    Action action = {.change = {.kind = CHANGE_ATTR, .flags = kinds[draw(author, 5)]}};
    bool of_folder = action.change.flags != SET_SIZE && draw(author, 3) == 0;
    const Item *item = pick(author, of_folder ? S_IFDIR : S_IFREG);
    Attr *attr = &action.change.attr;
    action.path = xstrdup(item->path);
    attr->mode = 0700 | (uint32_t)draw(author, 0100);
    attr->mtime.tv_sec = (time_t)draw(author, LONG_AGO_S);
    attr->uid = geteuid() ? geteuid() : (uint32_t)draw(author, 3);
    attr->gid = geteuid() ? getegid() : (uint32_t)draw(author, 3);
    attr->size = draw(author, item->inode.attr.size + 2000);
    return action;
}

static Action invent(Author *author, uint64_t choice)
{
    Action action = {0};
    Change *change = &action.change;
    if (choice < 3) {
        return invent_creation(author, S_IFREG);
    } else if (choice < 5) {
        return invent_creation(author, S_IFDIR);
    } else if (choice < 10) {
        return invent_write(author, false);
    } else if (choice < 11) {
        return invent_creation(author, S_IFLNK);
    } else if (choice < 13) {
        change->kind = CHANGE_LINK;
        action.path = xstrdup(pick(author, S_IFREG)->path);
        action.new_path = pick_name(author);
    } else if (choice < 15) {
        change->kind = CHANGE_XATTR;
        change->name = draw(author, 2) ? "user.one" : "user.two";
        change->flags = draw(author, 3) ? 0 : XATTR_REMOVAL;
        action.path = xstrdup(pick(author, 0)->path);
        give_data(author, &action, 1 + draw(author, 40));
    } else if (choice < 19) {
        return invent_attributes(author);
    } else if (choice < 22) {
        change->kind = CHANGE_REMOVE;
        action.path = xstrdup(pick(author, 0)->path);
    } else if (choice < 29) {
        change->kind = CHANGE_RENAME;
        change->flags = choice == 28 ? RENAME_EXCHANGE : choice == 22 ? RENAME_WHITEOUT : 0;
        change->attr = (Attr){.uid = geteuid(), .gid = getegid()};
        action.path = xstrdup(pick(author, 0)->path);
        action.new_path = choice >= 26 ? xstrdup(pick(author, 0)->path) : pick_name(author);
    } else if (choice >= 31) {
        action = invent_creation(author, S_IFREG);
        give_data(author, &action, 1 + draw(author, 9000));
    } else {
        const Item *file = pick(author, S_IFREG);
        change->kind = CHANGE_ALLOCATE;
        change->flags = draw(author, 3) ? FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE : 0;
        change->offset = draw(author, file->inode.attr.size + 1);
        change->length = 1 + draw(author, 6000);
        action.path = xstrdup(file->path);
    }
    return action;
}

static int change_attributes(const char *path, const Change *change)
{
    const Attr *attr = &change->attr;
    if (change->flags == SET_MODE)
        return chmod(path, attr->mode);
    if (change->flags == SET_MTIME)
        return utimensat(AT_FDCWD, path, (struct timespec[]){{0, UTIME_OMIT}, attr->mtime}, 0);
    if (change->flags != SET_SIZE)
        return chown(path, attr->uid, attr->gid);
    AUTO(fd) int fd = open(path, O_WRONLY | O_CLOEXEC);
    return ftruncate(fd, (off_t)attr->size);
}

static int change_contents(const char *path, const Change *change)
{
    AUTO(fd) int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (change->kind == CHANGE_ALLOCATE)
        return fallocate(fd, (int)change->flags, (off_t)change->offset, (off_t)change->length);
    return pwrite(fd, change->data, change->length, (off_t)change->offset) > 0 ? 0 : -1;
}

static int change_plainly(const Action *action)
{
    const Change *change = &action->change;
    AUTO(memory) char *path = xasprintf(PLAIN "%s", action->path);
    AUTO(memory) char *new_path = xasprintf(PLAIN "%s", action->new_path ? action->new_path : "");
    switch (change->kind) {
    case CHANGE_CREATE:
        if (is_linked_later(action))
            return mknod(path, change->attr.mode, 0) < 0 ? -1 : change_contents(path, change);
        return change->target               ? symlink(change->target, path)
               : S_ISDIR(change->attr.mode) ? mkdir(path, change->attr.mode)
                                            : mknod(path, change->attr.mode, 0);
    case CHANGE_LINK:
        return link(path, new_path);
    case CHANGE_REMOVE:
        return remove(path);
    case CHANGE_RENAME:
        return renameat2(AT_FDCWD, path, AT_FDCWD, new_path, change->flags);
    case CHANGE_ATTR:
        return change_attributes(path, change);
    case CHANGE_XATTR:
        return change->flags ? lremovexattr(path, change->name)
                             : lsetxattr(path, change->name, change->data, change->length, 0);
    default:
        return change_contents(path, change);
    }
}

static void action_cleanup(Action *action)
{
    free(action->path);
    free(action->new_path);
    free(action->state);
    buffer_unref(action->data);
}

static void look(Author *author)
{
    snapshot_cleanup(&author->now);
    author->now = snapshot_take(PLAIN, NULL);
}

/* Draws from the first `choices` kinds of change, or with 0 an overwrite, until one works. */
static Action next_change(Author *author, uint64_t choices)
{
    for (;;) {
        Action action =
            choices ? invent(author, draw(author, choices)) : invent_write(author, true);
        if (action.path[0] && change_plainly(&action) == 0) {
            look(author);
            return action;
        }
        action_cleanup(&action);
    }
}

static void add(Script *script, const Author *author, Action action)
{
    action.state = snapshot_describe(&author->now);
    ARRAY_PUSH(script->actions, script->count, action);
}

Script script_make(uint64_t seed, const char *outline)
{
    static const char letters[] = "cysfbhra";
    Script script = {.seed = seed};
    Author author = {.random = seed};
    REQUIRE(mkdir(PLAIN, 0755) == 0 && mknod(PLAIN "/a", S_IFREG | 0644, 0) == 0);
    Action large = {.change.kind = CHANGE_WRITE, .path = xstrdup("/a")};
    give_data(&author, &large, BLOCK_BYTES + 5000);
    REQUIRE(change_plainly(&large) == 0);
    action_cleanup(&large);
    look(&author);
    for (int i = 0; i < FIRST_CHANGES; i++) {
        Action action = next_change(&author, 15);
        action_cleanup(&action);
    }
    script.start = snapshot_take(PLAIN, NULL);
    add(&script, &author, (Action){.command = DO_FSYNC});

    for (const char *letter = outline; *letter; letter++) {
        if (*letter == 'c' || *letter == 'o')
            add(&script, &author, next_change(&author, *letter == 'c' ? 34 : 0));
        else
            add(&script, &author,
                (Action){.command = (Command)(strchr(letters, *letter) - letters)});
        if (*letter == 'c' && draw(&author, 3) == 0)
            add(&script, &author, (Action){.command = DO_FSYNC});
    }
    snapshot_cleanup(&author.now);
    folder_empty(PLAIN);
    REQUIRE(rmdir(PLAIN) == 0);
    return script;
}

void script_cleanup(Script *script)
{
    for (size_t i = 0; i < script->count; i++)
        action_cleanup(&script->actions[i]);
    free(script->actions);
    snapshot_cleanup(&script->start);
}

void script_set_stage(const Script *script)
{
    /* The disk's root keeps its own inode number, since drowse also gets that from fstat(). */
    struct stat st;
    REQUIRE(stat(DISK, &st) == 0);
    script->start.items[0].inode.stamp.ino = st.st_ino;
    snapshots_restore((Snapshot[DEVICES]){[DEVICE_DISK] = script->start});
}

size_t script_find(const Script *script, Range range, const char *state)
{
    for (size_t i = range.last + 1; i-- > range.first;)
        if (strcmp(script->actions[i].state, state) == 0)
            return i;
    return SIZE_MAX;
}
