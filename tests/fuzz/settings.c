/* A settings file, and the same bytes as the argument of --set. Every refusal has a message. */
#include "drowse/settings.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Settings settings;
    Error error = {0};
    settings_default(&settings);
    FILE *file = fuzz_open(data, size);
    int r = settings_read(&settings, file, "input", &error);
    fclose(file);
    if (r == 0)
        r = settings_finish(&settings, &error);
    REQUIRE(r == 0 || error.message[0]);

    AUTO(memory) char *assignment = strndup((const char *)data, size);
    error = (Error){0};
    settings_default(&settings);
    REQUIRE(settings_assign(&settings, assignment, &error) == 0 || error.message[0]);
    return 0;
}
