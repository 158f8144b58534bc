# For conda and Binder. Packages come from pip, so that the versions are those of requirements.txt.
name: safr
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -c requirements.txt
      - -e .[book,lab,test]
