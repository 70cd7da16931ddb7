/* Events on their way from the daemon to `drowse record`. This form is never stored. */
#include "drowse/control.h"

void event_encode(Writer *writer, const Event *event)
{
    put_number(writer, event->time_ms);
    put_number(writer, event->kind);
    put_number(writer, event->file.id);
    put_number(writer, event->file.folder);
    put_u64(writer, event->file.place);
    put_number(writer, event->file.size);
    put_string(writer, event->name);
    put_number(writer, event->offset);
    put_number(writer, event->length);
    put_number(writer, event->power);
}

bool event_decode(Reader *reader, Event *event)
{
    if (reader->left == 0)
        return false;
    event->time_ms = get_number(reader);
    event->kind = get_number32(reader);
    event->file.id = get_number(reader);
    event->file.folder = get_number(reader);
    event->file.place = get_u64(reader);
    event->file.size = get_number(reader);
    event->name = get_string(reader);
    event->offset = get_number(reader);
    event->length = get_number(reader);
    event->power = get_number32(reader);
    reader->failed |= event->kind > EVENT_SLEEP || event->power > POWER_MAINS;
    return !reader->failed;
}
