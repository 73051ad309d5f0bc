# Writes OUTPUT, a source file that defines PageFiles() of tools/viewer/page_files.h.
# FILES lists PATH=FILE, parted by commas.
string(REPLACE "," ";" FILES "${FILES}")
set(text "#include \"tools/viewer/page_files.h\"\n\nusing namespace std::literals;\n\n")
string(APPEND text "const std::map<std::string_view, std::string_view>& voxhub::PageFiles() {\n")
string(APPEND text "  static const std::map<std::string_view, std::string_view> kFiles = {\n")
foreach(entry ${FILES})
  string(REGEX MATCH "^([^=]*)=(.*)$" matched "${entry}")
  file(READ "${CMAKE_MATCH_2}" content)
  string(APPEND text "{\"${CMAKE_MATCH_1}\", R\"voxhub_page(${content})voxhub_page\"sv},\n")
endforeach()
file(WRITE "${OUTPUT}" "${text}  };\n  return kFiles;\n}\n")
