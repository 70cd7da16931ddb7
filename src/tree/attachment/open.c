/* Checking a stick and setting it up: its folder, label, catalog, segments and journal. */
#include "internal.h"

/* A fill writes a quarter of a second's worth at a time, so an fsync waits no longer for it. */
#define CHUNKS_PER_S 4
#define MIN_CHUNK_BYTES (256 * KIB)
#define MAX_CHUNK_BYTES (4 * MIB)

typedef struct Candidate {
    const AttachRequest *request;
    Attachment *stick;
    Generations *journals;
    bool entered;  /* the source's folder exists on it */
    bool labelled; /* and has a valid label */
} Candidate;

static int explain(int r, Stick *stick, const char *folder, Error *error)
{
    if (r == -EPROTO)
        return error_set(error, r,
                         "%s was written by a newer drowse, and is left untouched. Upgrade drowse, "
                         "or use another folder.",
                         folder);
    if (stick && stick_failure(stick))
        return error_set(error, -EIO, "The stick at %s %s. Use another stick.", folder,
                         stick_failure(stick));
    return error_set(error, r,
                     "Cannot use %s: %s. Name a folder on the stick that you can write to.", folder,
                     strerror(-r));
}

int open_stick(const Tree *tree, const char *folder, Stick **ret, Error *error)
{
    int r = stick_open(folder, tree->settings.flash.timeout_ms, ret);
    return r < 0 ? explain(r, NULL, folder, error) : 0;
}

/* Only reads, so that a stick that turns out not to be ours, or to be newer, stays as it is. */
static int examine(const Tree *tree, Candidate *candidate, Error *error)
{
    Attachment *stick = candidate->stick;
    int r = stick_enter(stick->io, tree->folder_name, false);
    candidate->entered = r == 0;
    if (r == 0) {
        r = label_read(stick->io, tree->keys, &stick->label);
        candidate->labelled = r == 0;
    }
    if (candidate->entered && (r == 0 || r == -ENOENT || r == -EBADMSG))
        r = segments_check_version(stick->io);
    if (candidate->entered && r == 0)
        r = journal_generations(stick->io, tree->keys, candidate->journals->items, MAX_GENERATIONS);
    if (r == -ENOTDIR || r == -ELOOP)
        return error_set(
            error, candidate->request->adopt ? r : -ENOENT,
            "%s/%s is not a folder but a link or a file. Remove it, or use another folder.",
            stick->folder, tree->folder_name);
    if (r < 0 && r != -ENOENT)
        return explain(r, stick->io, stick->folder, error);

    candidate->journals->count = (size_t)MAX(r, 0);
    if (!candidate->labelled && candidate->journals->count == 0 && !candidate->request->adopt)
        return error_set(error, -ENOENT, "%s has not been adopted for this source.", stick->folder);
    return 0;
}

/* Sets `stored` to the label that the stick is to have. */
static int choose_size(const Tree *tree, const Candidate *candidate, Label *stored, Error *error)
{
    Attachment *stick = candidate->stick;
    uint64_t asked = candidate->request->size;
    int64_t own = candidate->entered ? stick_used_bytes(stick->io) : 0;
    SizeRequest request = {
        .bytes = asked ? asked : tree->settings.flash.size,
        /* One that has filled up since it was adopted may hold changes, so it is not refused. */
        .insists = asked || !candidate->labelled,
        .may_hold_changes = candidate->journals->count > 0,
        .own_bytes = (uint64_t)own,
    };
    int r = own < 0 ? (int)own : size_choose(stick, &request, stored, error);
    return own < 0 || r == -ENODEV ? explain(r, stick->io, stick->folder, error) : r;
}

static int set_up(const Tree *tree, const Candidate *candidate, Label *stored, bool relabel)
{
    Attachment *stick = candidate->stick;
    int r = candidate->entered ? 0 : stick_enter(stick->io, tree->folder_name, true);
    if (r == 0)
        r = catalog_open(stick->io, tree->keys, false, &stick->catalog);
    if (r == 0 && !candidate->labelled)
        r = label_measure(stick->io, &stored->write_bytes_per_s);
    if (r == 0 && relabel)
        r = label_write(stick->io, tree->keys, stored);
    if (r < 0)
        return r;
    stick->label.write_bytes_per_s = stored->write_bytes_per_s;
    uint64_t chunk =
        MAX(MIN_CHUNK_BYTES, MIN(stick->label.write_bytes_per_s / CHUNKS_PER_S, MAX_CHUNK_BYTES));
    return segments_open(stick->io, tree->keys, stick->segment_bytes, chunk, &stick->segments);
}

/* Called without the lock. */
static int prepare(const Tree *tree, Candidate *candidate, Error *error)
{
    int r = examine(tree, candidate, error);
    Label found = candidate->stick->label, stored = found;
    if (r == 0)
        r = choose_size(tree, candidate, &stored, error);
    bool relabel = stored.size != found.size || stored.reserved != found.reserved;
    if (r == 0 && (r = set_up(tree, candidate, &stored, relabel)) < 0)
        return explain(r, candidate->stick->io, candidate->stick->folder, error);
    return r;
}

static void on_dropped(void *context, uint64_t file, uint64_t index)
{
    Tree *tree = context;
    if (loaded_stick(tree))
        policy_dropped(tree->policy, (PolicyBlock){file, index});
}

int attachment_open(Tree *tree, Stick *io, const AttachRequest *request, Generations *journals,
                    Error *error)
{
    Attachment *stick = own(tree);
    attachment_set_state(tree, ATTACH_OPENING);
    stick->io = io;
    stick->folder = xstrdup(request->folder);
    stick->blocks = xmalloc(sizeof(Blocks));
    blocks_init(stick->blocks, on_dropped, tree);
    Candidate candidate = {.request = request, .stick = stick, .journals = journals};
    return UNLOCKED(tree, has_turn(tree), prepare(tree, &candidate, error));
}

int attachment_start_journal(Tree *tree, const JournalEnd *end, Error *error)
{
    Attachment *stick = own(tree);
    int r =
        UNLOCKED(tree, has_turn(tree), journal_open(stick->io, tree->keys, end, &stick->journal));
    if (r < 0)
        return explain(r, stick->io, stick->folder, error);
    UNLOCKED(tree, has_turn(tree), journal_store_use(tree->journal_store, stick->io));
    stick->generation = end->generation;
    attachment_set_state(tree, ATTACH_LOADING);
    return 0;
}
