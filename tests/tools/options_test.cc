#include <gmock/gmock.h>

#include <random>
#include <set>

#include "tests/status_matchers.h"
#include "tools/recording/options_file.h"

namespace voxhub {
namespace {

OptionTexts TextsOf(Options options) {
  OptionTexts texts;
  for (const OptionField& field : FieldsOf(options)) texts[field.key] = field.Text();
  return texts;
}

// Returns options that are each somewhere in their range.
Options RandomOptions(std::mt19937& random) {
  Options options;
  for (const OptionField& field : FieldsOf(options)) {
    const double number = std::uniform_real_distribution(field.least, field.most)(random);
    if (double* const* real = std::get_if<double*>(&field.value)) **real = number;
    if (int* const* count = std::get_if<int*>(&field.value)) **count = static_cast<int>(number);
    if (bool* const* flag = std::get_if<bool*>(&field.value)) **flag = random() % 2 == 0;
  }
  options.sensors.depth.min_range_m *= options.sensors.depth.max_range_m / 11;
  return options;
}

TEST(Options, TheDefaultsAreValidAndEachKeyHasAValueOfItsOwn) {
  Options options;
  EXPECT_OK(options.Validate());
  std::set<std::variant<double*, int*, bool*>> values;
  for (const OptionField& field : FieldsOf(options))
    EXPECT_TRUE(values.insert(field.value).second) << field.key;
  EXPECT_EQ(TextsOf(options).size(), values.size());
}

TEST(Options, AFileGivesBackWhatWasPrintedToTheLastBit) {
  std::mt19937 random(21);
  for (int round = 0; round < 100; ++round) {
    const Options options = RandomOptions(random);
    const Options read = Must(Options().With(Must(ParseOptions(FormatOptions(options), "o"))));
    EXPECT_EQ(TextsOf(read), TextsOf(options));
    EXPECT_EQ(read.backend, options.backend);
  }
}

TEST(Options, EachNumberIsHeldToItsRange) {
  Options options;
  for (const OptionField& field : FieldsOf(options)) {
    for (const std::string& text :
         {absl::StrCat(field.least - 1), absl::StrCat(2 * field.most + 2), std::string("nan"),
          std::string("inf"), std::string("0,5"), std::string()})
      EXPECT_THAT(options.Set(field.key, text), FailsWith(field.key)) << text;
  }
  EXPECT_EQ(TextsOf(options), TextsOf({})) << "a refused value changes nothing";
}

TEST(Options, AFileMayNestItsKeysOrJoinThem) {
  const OptionTexts expected = {{"backend.merging", "off"}, {"sensors.depth.max_range_m", "4"}};
  for (const char* text : {"sensors:\n  depth:\n    max_range_m: 4\nbackend: {merging: off}\nmap:",
                           "sensors.depth.max_range_m: 4\nbackend.merging: off"})
    EXPECT_EQ(Must(ParseOptions(text, "o")), expected);
  EXPECT_THAT(Must(ParseOptions("# Nothing.\n", "o")), ::testing::IsEmpty());
}

TEST(Options, AMistakeIsNamedWithItsLine) {
  const std::pair<const char*, const char*> cases[] = {
      {"backend:\n  mergin: false",
       "o.yaml:2: unknown option 'backend.mergin'; did you mean 'backend.merging'?"},
      {"merging: false", "did you mean 'backend.merging'?"},
      {"tracking:\n  speed: 3", "`voxhub options` lists all"},
      {"backend: {merging: maybe}", "backend.merging is 'maybe'; it must be true or false"},
      {"backend: {refinement_rounds: 1.5}", "a whole number from 1 to 20"},
      {"map: {voxel_size_m: 2cm}", "map.voxel_size_m is '2cm'"},
      {"map: 0.02", "o.yaml:1: expected `key: value` pairs"},
      {"map: {voxel_size_m: 0.02}\nmap.voxel_size_m: 0.04",
       "o.yaml:2: option map.voxel_size_m is given twice"},
      {"sensors: {depth: {min_range_m: 3, max_range_m: 2}}", "min_range_m is 3"}};
  for (const auto& [text, message] : cases)
    EXPECT_THAT(ParseOptions(text, "o.yaml"), FailsWith(message));
}

}  // namespace
}  // namespace voxhub
