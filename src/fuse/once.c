/*
 * Carrying a change out once, however often the kernel sends it.
 *
 * A write or a change of attributes gives the same result when it is repeated. A change of a name
 * does not, nor does adding or removing an extended attribute. The kernel lets no other request
 * near that name or node until this one is answered. So if the tree's mark for it has moved since
 * an earlier daemon began it, that daemon made it.
 */
#include "internal.h"

/* A file that is made with no name can be made again: nobody knows of the first. */
static bool is_repeatable(const Change *change)
{
    return change->folder ? !change->name[0] : change->kind != CHANGE_XATTR;
}

static int find_outcome(Tree *tree, const Caller *caller, const Change *change, Found *found)
{
    if (change->kind == CHANGE_CREATE || change->kind == CHANGE_LINK)
        return tree_lookup(tree, caller, change->folder, change->name, found);
    if (found && change->node)
        *found = tree_stat(tree, change->node);
    return 0;
}

/* The one write that cannot be repeated: a file that is append-only refuses it the second time. */
static size_t already_appended(Tree *tree, const Change *change)
{
    if (change->kind != CHANGE_WRITE || !is_resent(wire_desk()->header.unique))
        return 0;
    Attr attr = tree_stat(tree, change->node).attr;
    bool ends_within = attr.size > change->offset && attr.size - change->offset <= change->length;
    return attr.flags & FLAG_APPEND_ONLY && ends_within ? attr.size - change->offset : 0;
}

ssize_t change_once(fuse_req_t request, const Change *change, Found *found)
{
    const Session *session = fuse_req_userdata(request);
    Caller caller = caller_of(request);
    uint64_t mark;
    /* If there is no mark, the change fails for the same reason. */
    if (!is_repeatable(change) && tree_change_mark(session->tree, &caller, change, &mark) == 0) {
        const Begun *before = in_flight_begun(session->in_flight, wire_desk()->header.unique);
        if (before && before->mark != mark)
            return find_outcome(session->tree, &caller, change, found);
        in_flight_begin(wire_desk(), mark);
    }
    size_t appended = already_appended(session->tree, change);
    return appended ? (ssize_t)appended : tree_change(session->tree, &caller, change, found);
}
