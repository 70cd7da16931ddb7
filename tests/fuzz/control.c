/* Bytes on the control socket. A request that is accepted survives being sent again. */
#include "drowse/control.h"
#include "fuzz.h"

#include <sys/socket.h>
#include <unistd.h>

static void take_request(Reader line)
{
    AUTO(request) Request request = {0}, again = {0};
    Error error = {0};
    if (request_parse(line.data, line.left, &request, &error) < 0) {
        REQUIRE(error.message[0]);
        return;
    }
    for (size_t i = 0; i < request.pins.count; i++) {
        AUTO(memory) char *path = xasprintf("/%s/", request.pins.paths[i]);
        REQUIRE(!strstr(path, "/../"));
    }
    AUTO(json) json_object *message = request_to_json(&request);
    const char *text = json_object_to_json_string(message);
    REQUIRE(request_parse(text, strlen(text), &again, NULL) == 0);
    REQUIRE(again.kind == request.kind && again.size == request.size &&
            again.pins.count == request.pins.count);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int ends[2];
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    REQUIRE(send(ends[0], data, size, MSG_DONTWAIT) >= 0);
    close(ends[0]);
    AUTO(channel) Channel channel = CHANNEL_OF(ends[1]);
    for (Reader line; channel_receive(&channel, 0, &line) == 0;)
        take_request(line);

    Event event;
    for (Reader events = {.data = data, .left = size}; event_decode(&events, &event);)
        ;
    return 0;
}
