/* The state file: how far flushes have come, and which sticks may hold pending changes. */
#include "../internal.h"

#include <string.h>

#define STATE_NAME "state"
#define SLOT_BYTES UINT64_C(4096)

static void put_slot(Writer *slot, const StateFile *file)
{
    AUTO(writer) Writer contents = {0};
    put_number(&contents, file->serial);
    put_number(&contents, file->phase);
    put_signed(&contents, file->phase_ns);
    put_number(&contents, file->state.next_id);
    for (size_t i = 0; i <= MAX_STRANDED; i++) {
        const Claim *claim = i == 0 ? &file->state.claim : &file->state.stranded[i - 1];
        put_u64(&contents, claim->generation);
        put_number(&contents, claim->flushed_epoch);
    }
    put_stored(slot, 1, &contents);
    size_t padding = roundup(slot->size, SLOT_BYTES) - slot->size;
    memset(put_space(slot, padding), 0, padding);
}

/* Takes the slot if it is newer than what was read so far. */
static int read_slot(StateFile *file, uint64_t offset)
{
    AUTO(writer) Writer contents = {0};
    ssize_t n = stored_read(file->fd, offset, &(uint32_t){1}, &contents);
    if (n < 0)
        return (int)n;

    Reader reader = {.data = contents.data, .left = contents.size};
    uint64_t serial = get_number(&reader);
    if (serial < file->serial)
        return 0;
    file->serial = serial;
    file->phase = (Phase)get_number32(&reader);
    file->phase_ns = get_signed(&reader);
    uint64_t next_id = get_number(&reader);
    file->state.next_id = MAX(next_id, FIRST_OWN_ID);
    reader.failed |= file->phase > PHASE_ARRIVING;
    for (size_t i = 0; i <= MAX_STRANDED; i++) {
        Claim *claim = i == 0 ? &file->state.claim : &file->state.stranded[i - 1];
        claim->generation = get_u64(&reader);
        claim->flushed_epoch = get_number(&reader);
    }
    /* Its checksum held, so this is no torn write, and the other slot cannot stand in. */
    return reader.failed ? -EPROTO : 0;
}

int state_open(Disk *disk)
{
    StateFile *file = &disk->state;
    file->fd = open_beneath(disk->state_fd, STATE_NAME, O_RDWR);
    if (file->fd == -ENOENT) {
        AUTO(writer) Writer slots = {0};
        file->state.next_id = FIRST_OWN_ID;
        put_slot(&slots, file);
        put_slot(&slots, file);
        int r = stored_replace(disk->state_fd, STATE_NAME, &slots);
        file->fd = r < 0 ? r : open_beneath(disk->state_fd, STATE_NAME, O_RDWR);
    }
    if (file->fd < 0)
        return file->fd;

    /* A daemon that was killed may have left a slot unsynced, and what follows builds on it. */
    int r = io_sync_data(file->fd);
    if (r < 0)
        return r;

    int first = read_slot(file, 0), second = read_slot(file, SLOT_BYTES);
    if (first == -EBADMSG) /* a torn write leaves the other slot */
        return second;
    return first < 0 || second == -EBADMSG ? first : second;
}

bool state_has_unfinished_work(const StateFile *file)
{
    return file->phase != PHASE_NONE || file->state.claim.generation != 0 ||
           file->state.stranded[0].generation != 0;
}

static StateFile begin_update(Disk *disk)
{
    pthread_mutex_lock(&disk->state.lock);
    return (StateFile){
        .serial = disk->state.serial + 1,
        .state = disk->state.state,
        .phase = disk->state.phase,
        .phase_ns = disk->state.phase_ns,
    };
}

/* After a failure the same slot is tried again, so the other one stays valid. */
static int end_update(Disk *disk, const StateFile *next)
{
    StateFile *file = &disk->state;
    AUTO(writer) Writer slot = {0};
    put_slot(&slot, next);
    int r = io_write(file->fd, slot.data, slot.size, next->serial % 2 * SLOT_BYTES);
    if (r == 0)
        r = io_sync_data(file->fd);
    if (r == 0) {
        file->serial = next->serial;
        file->state = next->state;
        file->phase = next->phase;
        file->phase_ns = next->phase_ns;
    }
    pthread_mutex_unlock(&file->lock);
    return r;
}

DiskState disk_state(const DiskPass *pass)
{
    DiskState state = begin_update(pass->disk).state;
    pthread_mutex_unlock(&pass->disk->state.lock);
    return state;
}

int state_set_phase(Disk *disk, Phase phase, int64_t since_ns)
{
    StateFile next = begin_update(disk);
    next.phase = phase;
    next.phase_ns = since_ns ? since_ns : time_now_ns();
    return end_update(disk, &next);
}

int state_finish_flush(Disk *disk, uint64_t epoch, uint64_t next_id)
{
    StateFile next = begin_update(disk);
    next.phase = PHASE_NONE;
    next.state.claim.flushed_epoch = epoch;
    next.state.next_id = MAX(next_id, next.state.next_id);
    return end_update(disk, &next);
}

int disk_claim(const DiskPass *pass, uint64_t generation)
{
    StateFile next = begin_update(pass->disk);
    /* A stick that is given no changes to hold need not be missed after a crash. */
    next.state.claim.generation = pass->disk->facts.type->write_through ? 0 : generation;
    return end_update(pass->disk, &next);
}

int disk_strand_claim(const DiskPass *pass)
{
    StateFile next = begin_update(pass->disk);
    DiskState *state = &next.state;
    if (state->claim.generation != 0) {
        memmove(state->stranded + 1, state->stranded, (MAX_STRANDED - 1) * sizeof(Claim));
        state->stranded[0] = state->claim;
        state->claim.generation = 0;
    }
    return end_update(pass->disk, &next);
}

int disk_forget_stranded(const DiskPass *pass, uint64_t generation)
{
    StateFile next = begin_update(pass->disk);
    Claim *stranded = next.state.stranded;
    size_t kept = 0;
    for (size_t i = 0; i < MAX_STRANDED; i++)
        if (stranded[i].generation != generation)
            stranded[kept++] = stranded[i];
    memset(stranded + kept, 0, (MAX_STRANDED - kept) * sizeof(Claim));
    return end_update(pass->disk, &next);
}
