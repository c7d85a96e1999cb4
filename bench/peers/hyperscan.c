/* Hyperscan in stream mode, reading files in chunks as sigsieve does.
 *
 *   hyperscan compile LITERALS DATABASE   LITERALS has one literal a line, in hex
 *   hyperscan scan DATABASE FOLDER        prints "path: N", the number of different literals in each file
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <ftw.h>
#include <hs/hs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_LITERALS = 1 << 20, READ_BYTES = 128 * 1024 };

static hs_scratch_t *scratch;
static hs_database_t *database;
static unsigned file_number, found, last_seen_in[MAX_LITERALS];

static void need(int ok, const char *what) {
    if (!ok) {
        fprintf(stderr, "hyperscan: failed: %s\n", what);
        exit(2);
    }
}

static void compile(const char *from, const char *to) {
    static const char *literals[MAX_LITERALS];
    static unsigned ids[MAX_LITERALS], flags[MAX_LITERALS];
    unsigned count = 0;
    FILE *in = fopen(from, "r");
    need(in != NULL, from);
    for (char *line; fscanf(in, "%ms", &line) == 1; count++) {
        need(count < MAX_LITERALS, "too many literals");
        char *escaped = malloc(2 * strlen(line) + 5);
        need(escaped != NULL, "allocate");
        for (size_t at = 0; at < strlen(line) / 2; at++)
            sprintf(escaped + 4 * at, "\\x%.2s", line + 2 * at);
        literals[count] = escaped;
        ids[count] = count;
    }
    hs_compile_error_t *error;
    /* As escaped regexes: a stream compiled by hs_compile_lit_multi fails on some matches in 5.4. */
    if (hs_compile_multi(literals, flags, ids, count, HS_MODE_STREAM, NULL, &database, &error))
        need(0, error->message);
    char *bytes;
    size_t size;
    need(!hs_serialize_database(database, &bytes, &size), "serialise");
    FILE *out = fopen(to, "w");
    need(out && fwrite(bytes, 1, size, out) == size && !fclose(out), to);
}

static int on_match(unsigned id, unsigned long long from, unsigned long long to, unsigned flags, void *context) {
    found += last_seen_in[id] != file_number;
    last_seen_in[id] = file_number;
    return 0;
}

static int scan_file(const char *path, const struct stat *status, int type, struct FTW *place) {
    static _Alignas(64) char chunk[READ_BYTES];
    if (type != FTW_F)
        return 0;
    int file = open(path, O_RDONLY);
    need(file >= 0, path);
    hs_stream_t *stream;
    need(!hs_open_stream(database, 0, &stream), "open a stream");
    file_number++;
    found = 0;
    for (ssize_t count; (count = read(file, chunk, sizeof chunk));)
        need(count > 0 && !hs_scan_stream(stream, chunk, count, 0, scratch, on_match, NULL), path);
    need(!hs_close_stream(stream, scratch, on_match, NULL), path);
    close(file);
    printf("%s: %u\n", path, found);
    return 0;
}

static void scan(const char *from, const char *folder) {
    struct stat status;
    FILE *in = fopen(from, "r");
    need(in && !fstat(fileno(in), &status), from);
    char *bytes = malloc(status.st_size);
    need(bytes && fread(bytes, status.st_size, 1, in) == 1, from);
    need(!hs_deserialize_database(bytes, status.st_size, &database), "deserialise");
    need(!hs_alloc_scratch(database, &scratch), "allocate scratch");
    need(!nftw(folder, scan_file, 64, FTW_PHYS), folder);
}

int main(int argc, char **argv) {
    need(argc == 4, "usage: hyperscan (compile LITERALS DATABASE | scan DATABASE FOLDER)");
    (strcmp(argv[1], "compile") ? scan : compile)(argv[2], argv[3]);
    return 0;
}
