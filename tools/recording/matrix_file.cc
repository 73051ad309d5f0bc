#include "tools/recording/matrix_file.h"

#include "tools/recording/table.h"
#include "tools/recording/text.h"

namespace voxhub {

absl::StatusOr<Eigen::MatrixXd> ReadMatrix(const std::filesystem::path& path) {
  ASSIGN_OR_RETURN(const std::string text, ReadText(path));
  const std::vector<TableLine> lines = SplitTable(text, path.string()).lines;
  const Eigen::Index size = std::ssize(lines);
  if (size != 3 && size != 4)
    return Invalid(path.string(), " has ", size, " rows of numbers; a matrix has 3 or 4");
  Eigen::MatrixXd matrix(size, size);
  for (Eigen::Index row = 0; row < size; ++row) {
    ASSIGN_OR_RETURN(const std::vector<double> numbers,
                     Within(lines[row].where, ParseNumberRow(lines[row].text, size)));
    matrix.row(row) = Eigen::RowVectorXd::Map(numbers.data(), size);
  }
  return matrix;
}

}  // namespace voxhub
