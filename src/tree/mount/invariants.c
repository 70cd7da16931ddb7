/*
 * Checks the numbered invariants that the headers of the tree's parts, the journal and the gate
 * state. It visits every node, so it runs only in tests: with DROWSE_CHECK_INVARIANTS set, each
 * time that the lock is let go.
 */
#include "mount.h"

#define CHECK(condition, name)                                                                     \
    do {                                                                                           \
        if (!(condition))                                                                          \
            return name ": " #condition;                                                           \
    } while (0)

typedef struct Counts {
    size_t looked_up, handles, pending, planned, current_entries, table_entries;
} Counts;

static const char *check_entries(const Node *node, Counts *counts)
{
    size_t current = 0, on_disk = 0;
    for (const Entry *entry = node->entries; entry; entry = entry->sibling) {
        CHECK(entry->node == node && (entry->current || entry->on_disk || entry->planned), "N1");
        CHECK(!entry->current || entry->folder->folder, "N2");
        CHECK(entry->current == entry->on_disk || node->pending, "W1");
        current += entry->current;
        on_disk += entry->on_disk;
    }
    CHECK(!is_folder(node) || (current <= 1 && on_disk <= 1), "N3");
    counts->current_entries += current;
    if (!node->folder)
        return NULL;

    size_t listed = 0;
    ENTRY_FOREACH (entry, node->folder) {
        CHECK(entry->current && entry->folder == node, "N2");
        listed++;
    }
    CHECK(listed == node->folder->count, "N2");
    counts->table_entries += listed;
    return NULL;
}

static const char *check_node(const Tree *tree, const Node *node, Counts *counts)
{
    const Flush *flush = &tree->writeback->flush;
    CHECK(!node->anchored || node->handle, "N5");
    CHECK(!node->plan_index || (flush->plan && flush->nodes[node->plan_index - 1] == node), "W3");
    const RosterRow *row = node->row ? roster_row(tree->names->takeover.roster, node->row) : NULL;
    CHECK(!row || (row->number == node->number && row->lookups == node->lookups), "N6");
    counts->looked_up += node->lookups > 0;
    counts->handles += node->handle && !node->anchored;
    counts->planned += node->plan_index != 0;
    if (node->pending) {
        CHECK(node->pending->node == node && tree->writeback->changes > 0, "W2");
        counts->pending++;
        uint64_t end = 0;
        AUTO(extents) Extents all = extent_map_slice(&node->pending->extents, 0, UINT64_MAX);
        for (size_t i = 0; i < all.count; i++) {
            const Extent *extent = &all.items[i];
            CHECK(extent->offset >= end && extent->length > 0, "W4");
            end = extent_end(extent);
        }
        CHECK(MAX(end, node->pending->floor) <= node->inode.attr.size, "W4");
    }
    return check_entries(node, counts);
}

static const char *check_nodes(const Tree *tree)
{
    const Names *names = tree->names;
    const Plan *plan = tree->writeback->flush.plan;
    Counts counts = {0};
    MAP_FOREACH (each, &names->numbered) {
        const Node *node = *(Node **)each.value;
        CHECK(node->number == each.key && !map_get(&names->takeover.inherited, each.key), "N6");
        const char *broken = check_node(tree, node, &counts);
        if (broken)
            return broken;
    }
    CHECK(counts.current_entries == counts.table_entries, "N2");
    CHECK(counts.looked_up == names->looked_up && counts.handles == names->handle_count, "N4");
    CHECK(counts.pending == tree->writeback->node_count, "W2");
    CHECK(counts.planned == (plan ? plan->node_count : 0), "W3");
    return NULL;
}

static const char *check_states(const Tree *tree)
{
    const Attachment *stick = tree->stick;
    CHECK(!attached_stick(tree) ||
              (stick->journal && stick->catalog && stick->segments && stick->blocks),
          "A1");
    CHECK(stick->holds == 0 || stick->state > ATTACH_OPENING, "A2");

    const Writeback *writeback = tree->writeback;
    FlushState flush = writeback->flush.state;
    bool has_plan = flush == FLUSH_PREPARING || flush == FLUSH_APPLYING || flush == FLUSH_STUCK;
    CHECK(has_plan == (writeback->flush.plan != NULL), "W3");
    CHECK(!writeback->changes || !writeback->direct_changes || flush == FLUSH_MAKING_ROOM, "W5");
    CHECK(!writeback->changes || !working_stick(tree) || writeback->claim == stick->generation,
          "W6");

    SleepState sleep = tree->mount->sleep.state;
    GateState gate = disk_gate(tree->disk);
    CHECK(gate != GATE_OPEN || sleep <= SLEEP_SETTLING, "S1");
    CHECK(gate != GATE_ASLEEP || sleep == SLEEP_ASLEEP, "S1");
    CHECK(sleep < SLEEP_RESTING || (!has_plan && tree->names->handle_count == 0), "S2");
    return NULL;
}

const char *tree_broken_invariant(Tree *tree)
{
    assert_locked(tree->lock);
    const char *broken = gate_broken_invariant(tree->disk);
    if (!broken)
        broken = check_states(tree);
    if (!broken && attached_stick(tree))
        broken = journal_broken_invariant(tree->stick->journal);
    return broken ? broken : check_nodes(tree);
}
